//! Any bytes, as a file to open, read, verify, recover and append to.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| capturefile_fuzz::exercise::file(data));
