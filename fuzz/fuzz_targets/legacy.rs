//! CaptureFile and IndexedFile files, with every checksum made valid first.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| capturefile_fuzz::exercise::file(&capturefile_fuzz::legacy::seal(data)));
