//! A file's mappings, which reach past its end.

use std::fs::File;
use std::io;
use std::sync::Arc;

use memmap2::{Advice, MmapOptions, MmapRaw};

use super::nameless::Nameless;
use crate::storage::{Handle, Pattern};

const MIN_CAPACITY: u64 = 1 << 20;
const MAX_HEADROOM: u64 = 1 << 30;

/// Read-ahead advice belongs to a mapping, so the file is mapped once for each pattern. The pages are shared.
pub(in crate::storage) struct Mappings {
    random: MmapRaw,
    sequential: MmapRaw,
}

impl Mappings {
    /// Maps more than `len` bytes where it can, so that a growing file is seldom mapped again.
    pub fn new(file: &File, len: u64) -> io::Result<Self> {
        let roomy = (len + len.min(MAX_HEADROOM)).max(MIN_CAPACITY);
        Self::with_capacity(file, roomy).or_else(|_| Self::with_capacity(file, len))
    }

    fn with_capacity(file: &File, capacity: u64) -> io::Result<Self> {
        let map = || MmapOptions::new().len(capacity as usize).map_raw_read_only(file);
        let mappings = Self { random: map()?, sequential: map()? };
        // Advice only tunes; reads are right without it.
        let _ = mappings.random.advise(Advice::Random);
        // Linux reads ahead unasked, and in larger folios than if asked: a cold scan is then over twice as fast.
        #[cfg(not(target_os = "linux"))]
        let _ = mappings.sequential.advise(Advice::Sequential);
        Ok(mappings)
    }

    /// Where the file's first byte is mapped.
    #[inline]
    pub fn start(&self, pattern: Pattern) -> *const u8 {
        match pattern {
            Pattern::Random => &self.random,
            Pattern::Sequential => &self.sequential,
        }
        .as_ptr()
    }

    /// How many bytes are mapped. The file need not have them all.
    pub fn capacity(&self) -> usize {
        self.random.len()
    }

    pub fn will_need(&self, offset: usize, len: usize) {
        let _ = self.random.advise_range(Advice::WillNeed, offset, len);
    }

    pub fn nameless_file(self: &Arc<Self>) -> Handle {
        Handle::of_source(Nameless(Arc::clone(self)))
    }
}
