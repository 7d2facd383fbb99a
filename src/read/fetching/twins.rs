//! Which mapped dictionaries are identical.
//!
//! A writer stores its dictionary again and again, so a large file has hundreds of one. If reads use the same copy for
//! all of those, it stays in the processor's cache. Losing an entry of these tables only means using another copy.

use xxhash_rust::xxh3::xxh3_64;

use crate::block_cache::scatter;
use crate::format::{FRAME_ALIGN, Frame};
use crate::index::Words;

const WORD_BITS: u32 = 12;
const ALIGN: u64 = FRAME_ALIGN as u64;

#[derive(Default)]
pub(super) struct Twins {
    /// The offsets of the copies in use, by the hashes of their payloads.
    originals: Words,
    /// A dictionary's offset in each low half, and that of its original in the high half, both divided by [`ALIGN`].
    pairs: Words,
}

impl Twins {
    /// The offset of the copy to use for the dictionary at `offset`.
    #[inline(always)]
    pub fn original(&self, offset: u64) -> u64 {
        let pair = self.pairs.load(scatter(offset, WORD_BITS));
        if u64::from(pair as u32) * ALIGN == offset { (pair >> u32::BITS) * ALIGN } else { offset }
    }

    /// Takes note of a verified dictionary. `peek` gives the frame at an offset.
    pub fn add<'a>(&self, offset: u64, frame: Frame<'_>, peek: impl Fn(u64) -> Option<Frame<'a>>) {
        let index = scatter(xxh3_64(frame.payload), WORD_BITS);
        let original = self.originals.load(index);
        let is_same =
            |other: Frame<'_>| other.header.encoding() == frame.header.encoding() && other.payload == frame.payload;
        if !peek(original).is_some_and(is_same) {
            self.originals.store(index, offset, 1 << WORD_BITS);
        } else if offset.max(original) / ALIGN <= u32::MAX.into() {
            self.pairs.store(
                scatter(offset, WORD_BITS),
                (original / ALIGN) << u32::BITS | (offset / ALIGN),
                1 << WORD_BITS,
            );
        }
    }
}

#[cfg(test)]
mod tests;
