//! A file's mapping, which cannot reach past its end.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::sync::Arc;

use memmap2::{MmapOptions, MmapRaw};
use windows_sys::Win32::System::Memory::{PrefetchVirtualMemory, WIN32_MEMORY_RANGE_ENTRY};
use windows_sys::Win32::System::Threading::GetCurrentProcess;

use crate::storage::{Device, Handle, Pattern};

/// Windows takes no advice on reading ahead, so one mapping serves both patterns.
pub(in crate::storage) struct Mappings {
    mapping: MmapRaw,
    /// Handles are not scarce here, and this one outlasts the file's name.
    device: Arc<dyn Device>,
}

impl Mappings {
    /// Maps the whole file, since a writer lengthens it ahead of a stream of commits.
    pub fn new(file: &File, len: u64, device: Arc<dyn Device>) -> io::Result<Self> {
        let map = |len: u64| MmapOptions::new().len(len as usize).map_raw_read_only(file);
        // The writer may be just cutting off what it has not committed.
        Ok(Self { mapping: map(device.len()?).or_else(|_| map(len))?, device })
    }

    /// Where the file's first byte is mapped.
    #[inline]
    pub fn start(&self, _pattern: Pattern) -> *const u8 {
        self.mapping.as_ptr()
    }

    /// How many bytes are mapped.
    pub fn capacity(&self) -> usize {
        self.mapping.len()
    }

    pub fn will_need(&self, offset: usize, len: usize) {
        let address = self.mapping.as_mut_ptr().wrapping_add(offset);
        let range = WIN32_MEMORY_RANGE_ENTRY { VirtualAddress: address.cast(), NumberOfBytes: len };
        // SAFETY: the call reads one entry, checks its addresses, and changes nothing that a program can see.
        unsafe { PrefetchVirtualMemory(GetCurrentProcess(), 1, &raw const range, 0) };
    }

    pub fn nameless_file(&self) -> Handle {
        Handle::of_file(&self.device)
    }
}
