//! A table of words that threads share without a lock.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use zerocopy::FromZeros;

use crate::storage::prefetch;

/// Allocated on first use, so that opening costs the same at any size.
#[derive(Default)]
pub(crate) struct Words(OnceLock<Box<[AtomicU64]>>);

impl Words {
    #[inline(always)]
    pub fn load(&self, index: usize) -> u64 {
        self.0.get().and_then(|words| words.get(index)).map_or(0, |word| word.load(Relaxed))
    }

    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        self.0.get().into_iter().for_each(|words| prefetch(words, index));
    }

    pub fn store(&self, index: usize, value: u64, len: usize) {
        if self.0.get().is_none()
            && let Ok(words) = <[AtomicU64]>::new_box_zeroed_with_elems(len)
        {
            let _ = self.0.set(words);
        }
        if let Some(words) = self.0.get() {
            words[index].store(value, Relaxed);
        }
    }
}
