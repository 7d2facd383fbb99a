//! Operations on a file against the same on a `Vec`.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| capturefile_fuzz::model::run(data));
