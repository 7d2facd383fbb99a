//! Reading blocks. A crafted file has valid checksums, so every length is checked where it is used.
//!
//! [`Block`], [`Coded`] and [`Dictionary`] are all that readers know of the encodings.

mod compressed;
mod copies;
mod ends;
mod raw;
mod tokens;

use compressed::CompressedBlock;
pub(super) use copies::CopyBlockHeader;
use copies::{CopyBlock, CopyRecord};
use raw::RawBlock;
use tokens::{TokenBlock, TokenRecord, TokenScratch};

use super::kernel::Kernel;
use super::pieces::Decompressor;
use super::{Bundle, BundleView, Dictionary};
use crate::buffer::Buffer;
use crate::flaw::{DecodeError, Flaw, ensure};
use crate::format::{Encoding, Frame, MAX_BLOCK_RECORDS};

const WRONG_DICTIONARY: Flaw = Flaw::new("its dictionary is of another kind");

/// A block's payload, parsed as far as that costs the same at any size.
#[derive(Clone, Copy)]
pub(crate) enum Block<'a> {
    Raw(RawBlock<'a>),
    Tokens(TokenBlock<'a>),
    Copies(CopyBlock<'a>),
    Compressed(CompressedBlock<'a>),
}

/// One record as its block holds it.
pub(crate) enum Stored<'a> {
    Plain(&'a [u8]),
    Coded(Coded<'a>),
}

/// A record that decodes without the rest of its block, given the block's dictionary.
pub(crate) enum Coded<'a> {
    Tokens(TokenRecord<'a>),
    Copies(CopyRecord<'a>),
}

/// Working memory for decoding. It knows dictionaries by their offsets, so it serves one file.
#[derive(Default)]
pub(crate) struct DecodeScratch {
    decompressor: Decompressor,
    tokens: TokenScratch,
    kernel: Kernel,
}

#[cfg(any(test, fuzzing))]
impl DecodeScratch {
    /// With the best kernel for this processor, and with the portable one.
    pub fn twins() -> [Self; 2] {
        [Self::default(), Self { kernel: Kernel::PORTABLE, ..Self::default() }]
    }
}

impl<'a> Block<'a> {
    #[inline(always)]
    pub fn parse(frame: Frame<'a>) -> Result<Self, Flaw> {
        ensure((1..=MAX_BLOCK_RECORDS).contains(&frame.header.count()), "impossible number of records")?;
        match frame.header.encoding().ok_or(Flaw::new("unknown encoding"))? {
            Encoding::Raw => RawBlock::parse(frame).map(Self::Raw),
            Encoding::Tokens => TokenBlock::parse(frame).map(Self::Tokens),
            Encoding::Copies => CopyBlock::parse(frame).map(Self::Copies),
            encoding @ (Encoding::Lz4 | Encoding::Zstd) => Ok(Self::Compressed(CompressedBlock { frame, encoding })),
        }
    }

    /// The dictionary frame that the block depends on.
    #[inline(always)]
    pub fn dictionary_offset(&self) -> Option<u64> {
        match self {
            Self::Tokens(block) => Some(block.dictionary_offset),
            Self::Copies(block) => Some(block.dictionary_offset),
            Self::Raw(_) | Self::Compressed(_) => None,
        }
    }

    /// How much the block says that it decodes to, if its payload's size does not bound that.
    pub fn stated_len(&self) -> Option<u64> {
        match self {
            Self::Compressed(block) => block.stated_len(),
            Self::Raw(_) | Self::Tokens(_) | Self::Copies(_) => None,
        }
    }

    /// The record at `index`, or `None` if the block decodes only as a whole.
    #[inline(always)]
    pub fn record(&self, index: usize) -> Result<Option<Stored<'a>>, Flaw> {
        Ok(match self {
            Self::Raw(block) => Some(Stored::Plain(block.record(index)?)),
            Self::Tokens(block) => Some(Stored::Coded(Coded::Tokens(block.record(index)?))),
            Self::Copies(block) => Some(Stored::Coded(Coded::Copies(block.record(index)?))),
            Self::Compressed(_) => None,
        })
    }

    /// All the records where they lie, if they need no decoding. `offsets` is working memory.
    pub fn view(&self, first: u64, offsets: &'a mut Vec<u32>) -> Result<Option<BundleView<'a>>, Flaw> {
        match self {
            Self::Raw(block) => block.view(first, offsets).map(Some),
            Self::Tokens(_) | Self::Copies(_) | Self::Compressed(_) => Ok(None),
        }
    }

    /// Decodes all the records to the start of `room`, if that saves a copy and is sure to fit, and says whether it
    /// did. `offsets` are then a bundle's.
    pub fn decode_into(
        &self,
        dictionary: Option<&Dictionary<'_>>,
        scratch: &DecodeScratch,
        room: &mut [u8],
        offsets: &mut Vec<u32>,
    ) -> Result<bool, Flaw> {
        let (Self::Copies(block), Some(out)) = (self, room.first_chunk_mut()) else { return Ok(false) };
        let dictionary = dictionary.and_then(Dictionary::copies).ok_or(WRONG_DICTIONARY)?;
        block.decode_into(scratch.kernel, dictionary, out, offsets).map(|_| true)
    }

    /// Replaces `bundle` with all the records, numbered from `first`, or with none if that fails.
    pub fn decode(
        &self,
        first: u64,
        dictionary: Option<&Dictionary<'_>>,
        scratch: &mut DecodeScratch,
        bundle: &mut Bundle,
    ) -> Result<(), DecodeError> {
        bundle.restart(first);
        match self {
            Self::Raw(block) => block.decode(bundle),
            Self::Tokens(block) => {
                let dictionary = dictionary.and_then(Dictionary::tokens).ok_or(WRONG_DICTIONARY)?;
                block.decode(dictionary, &mut scratch.tokens, bundle)
            }
            Self::Copies(block) => {
                let dictionary = dictionary.and_then(Dictionary::copies).ok_or(WRONG_DICTIONARY)?;
                block.decode(scratch.kernel, dictionary, bundle)
            }
            Self::Compressed(block) => block.decode(&mut scratch.decompressor, bundle),
        }
    }
}

impl<'a> Stored<'a> {
    /// The bytes of the block that reading the record will touch.
    #[inline(always)]
    pub fn bytes(&self) -> &'a [u8] {
        match self {
            Self::Plain(bytes) => bytes,
            Self::Coded(Coded::Tokens(record)) => record.packed(),
            Self::Coded(Coded::Copies(record)) => record.packed(),
        }
    }
}

impl Coded<'_> {
    #[inline(always)]
    pub fn dictionary_offset(&self) -> u64 {
        match self {
            Self::Tokens(record) => record.dictionary_offset,
            Self::Copies(record) => record.dictionary_offset,
        }
    }

    /// Whether [`Self::prefetch`] pays. A long record's own tokens overlap their misses.
    #[inline(always)]
    pub fn is_worth_prefetching(&self) -> bool {
        match self {
            Self::Tokens(record) => record.is_short(),
            Self::Copies(_) => false,
        }
    }

    /// Starts loading the parts of the dictionary that decoding needs first.
    #[inline(always)]
    pub fn prefetch(&self, dictionary: &Dictionary<'_>) {
        match self {
            Self::Tokens(record) => dictionary.tokens().into_iter().for_each(|tokens| record.prefetch(tokens)),
            Self::Copies(_) => {}
        }
    }

    /// Appends the record to `out`, perhaps after some of its neighbours, and returns where it starts.
    #[inline(always)]
    pub fn decode(
        &self,
        dictionary: Option<&Dictionary<'_>>,
        scratch: &mut DecodeScratch,
        out: &mut Buffer,
    ) -> Result<usize, DecodeError> {
        match self {
            Self::Tokens(record) => {
                record.decode(dictionary.and_then(Dictionary::tokens).ok_or(WRONG_DICTIONARY)?, out)
            }
            Self::Copies(record) => {
                let dictionary = dictionary.and_then(Dictionary::copies).ok_or(WRONG_DICTIONARY)?;
                record.decode(scratch.kernel, dictionary, out)
            }
        }
    }
}
