//! Read-only maps of a file's committed frames.
#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::Arc;

use super::Handle;
use super::platform::Mappings;

/// How an operation moves through the file, which decides how much the kernel reads ahead.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
// Records and their results keep their tags in it, and move faster as whole words.
#[repr(usize)]
pub(crate) enum Pattern {
    Random,
    Sequential,
}

/// A window on a mapped file. Clones share the mappings, which last until the last one goes.
#[derive(Clone)]
pub(crate) struct Map {
    mappings: Arc<Mappings>,
    /// Always within the mappings' capacity.
    window: Range<usize>,
}

impl Map {
    /// The window is empty.
    pub(super) fn new(mappings: Mappings) -> Self {
        Self { mappings: Arc::new(mappings), window: 0..0 }
    }

    /// The same mappings with another window, if they reach that far. `frames` must hold committed frames only: the
    /// file has those bytes, and no writer changes them or cuts them off.
    pub fn showing(&self, frames: Range<u64>) -> Option<Self> {
        let window = frames.start as usize..frames.end as usize;
        let fits = window.start <= window.end && window.end <= self.mappings.capacity();
        fits.then(|| Self { mappings: Arc::clone(&self.mappings), window })
    }

    /// The window's bytes from file offset `offset` on.
    #[inline]
    pub fn bytes_from(&self, offset: u64, pattern: Pattern) -> Option<&[u8]> {
        let mapping = self.mappings.start(pattern);
        let start = offset as usize;
        self.window.contains(&start).then(|| {
            // SAFETY: the window lies within the mapping, which `self` keeps alive. It covers only committed frames,
            // which the format never rewrites or cuts off; root slots and uncommitted frames, which do change, are
            // outside it. A program that ignores the format and edits the file in place breaks this, as it would
            // for any mapped file. So does a disk that loses a root which a reader has seen: the next writer then
            // reuses that commit's space.
            unsafe { std::slice::from_raw_parts(mapping.add(start), self.window.end - start) }
        })
    }

    /// All that the file holds now, for when it has been renamed or removed.
    pub(super) fn nameless_file(&self) -> Handle {
        self.mappings.nameless_file()
    }

    /// Asks for these bytes in one read, rather than a page at a time.
    pub fn will_need(&self, offset: u64, len: usize) {
        if self.bytes_from(offset, Pattern::Random).is_some_and(|bytes| len <= bytes.len()) {
            self.mappings.will_need(offset as usize, len);
        }
    }

    /// Where `bytes`, which came from [`Self::bytes_from`], lie.
    #[inline]
    pub fn extent_of(&self, bytes: &[u8]) -> Extent {
        let offset_in = |pattern| bytes.as_ptr().addr().wrapping_sub(self.mappings.start(pattern).addr());
        let pattern = if offset_in(Pattern::Random) < self.window.end { Pattern::Random } else { Pattern::Sequential };
        Extent { offset: offset_in(pattern) as u64, len: bytes.len(), pattern }
    }

    #[inline]
    pub fn bytes_at(&self, extent: Extent) -> &[u8] {
        &self.bytes_from(extent.offset, extent.pattern).unwrap_or_default()[..extent.len]
    }
}

/// Mapped bytes by their place, for those who cannot hold a borrow.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    offset: u64,
    len: usize,
    pattern: Pattern,
}

/// Starts loading the cache line of `bytes[index]`. Any index is harmless.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and changes nothing that a program can see; every x86-64 has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults and changes nothing that a program can see.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}
