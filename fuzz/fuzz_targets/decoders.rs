//! Each codec's decoder, and the fast token kernel against its safe twin.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| capturefile_fuzz::decoders::run(data));
