//! Remembers which mapped frames have passed their checks, in bounded memory and without locks.
//!
//! Both tables are direct-mapped. Losing an entry, to a collision or to a race, only means checking again.

use crate::block_cache::scatter;
use crate::format::FrameKind;
use crate::index::Words;

const BLOCKS_PER_WORD: u64 = 32;
/// 4 MiB remembers 16 million blocks.
const MAX_WORD_BITS: u32 = 19;
const MIN_WORD_BITS: u32 = 7;

pub(in crate::read) struct Verified {
    word_bits: u32,
    /// Each word has a bit for each of 32 blocks in a row, below a tag that says which row.
    blocks: Words,
    /// The offsets and kinds of index nodes and dictionaries.
    shared_frames: Words,
}

fn word_bits_for(blocks: u64) -> u32 {
    (u64::BITS - (blocks / BLOCKS_PER_WORD).leading_zeros()).clamp(MIN_WORD_BITS, MAX_WORD_BITS)
}

/// A mapped frame's offset leaves its top byte free.
fn shared_key(offset: u64, kind: FrameKind) -> Option<u64> {
    (offset >> 56 == 0).then_some(offset | u64::from(kind as u8) << 56)
}

impl Verified {
    pub fn new(blocks: u64) -> Self {
        Self { word_bits: word_bits_for(blocks), blocks: Words::default(), shared_frames: Words::default() }
    }

    pub fn suits(&self, blocks: u64) -> bool {
        word_bits_for(blocks) <= self.word_bits
    }

    /// A block's word, tag and bit.
    #[inline(always)]
    fn place(&self, block: u64) -> (usize, u64, u64) {
        let row = block / BLOCKS_PER_WORD;
        ((row & ((1 << self.word_bits) - 1)) as usize, row >> self.word_bits, 1 << (block % BLOCKS_PER_WORD))
    }

    /// Whether the block at this position in the file and its dictionary have passed.
    #[inline(always)]
    pub fn has_block(&self, block: u64) -> bool {
        let (index, tag, bit) = self.place(block);
        let word = self.blocks.load(index);
        word >> BLOCKS_PER_WORD == tag && word & bit != 0
    }

    /// Starts loading what is known of the blocks near this one.
    #[inline(always)]
    pub fn prefetch(&self, block: u64) {
        self.blocks.prefetch(self.place(block).0);
    }

    pub fn add_block(&self, block: u64) {
        let (index, tag, bit) = self.place(block);
        let word = self.blocks.load(index);
        let row = if word >> BLOCKS_PER_WORD == tag { word } else { tag << BLOCKS_PER_WORD };
        self.blocks.store(index, row | bit, 1 << self.word_bits);
    }

    pub fn has_shared_frame(&self, offset: u64, kind: FrameKind) -> bool {
        shared_key(offset, kind) == Some(self.shared_frames.load(scatter(offset, self.word_bits)))
    }

    pub fn add_shared_frame(&self, offset: u64, kind: FrameKind) {
        self.shared_frames.store(
            scatter(offset, self.word_bits),
            shared_key(offset, kind).unwrap_or(0),
            1 << self.word_bits,
        );
    }
}
