//! Cutting a bundle into blocks, and encoding each.

use std::ops::Range;
use std::sync::Arc;

use zerocopy::IntoBytes;

use super::BundleView;
use super::block::CopyBlockHeader;
use super::bundle::partition_range;
use super::copies::padded_len;
use super::pieces::{Compressor, PIECE_BYTES};
use super::planner::MIN_REVIEW_BYTES;
use super::tokenizer::{self, Grouping, ParsedBlock, Parser, Tokenizer};
use super::tokens::{pack, packed_len};
use crate::buffer::Buffer;
use crate::error::ErrorKind;
use crate::format::{Encoding, FrameHeader, MAX_SHARED_RECORD_BYTES};

const RAW_BLOCK_BYTES: usize = 16 << 10;
/// Before compression. LZ4 blocks grow from the least towards the most while they are stored in very little.
const LZ4_BLOCK_BYTES: Range<usize> = 8 << 10..64 << 10;
const LZ4_STORED_BYTES: usize = 1 << 10;
const ZSTD_BLOCK_BYTES: usize = 128 << 10;
const MAX_UNQUESTIONED_COST: f64 = 0.6;
/// Tokens that have been worked out give way to LZ4 only if that wins by so much.
const LZ4_MARGIN: f64 = 1.1;

/// What each record adds to its block's bounds.
pub(super) const END_BYTES: usize = 2;

/// How to encode one bundle. Any block that it fails to shrink is stored more simply.
#[derive(Clone)]
pub(crate) enum Method {
    Raw,
    Tokens(Arc<Tokenizer>, Grouping),
    Lz4,
    Zstd(i32),
}

impl Method {
    /// The encoding of a record that has a block to itself.
    pub fn encoding_alone(&self) -> Encoding {
        match self {
            Self::Raw => Encoding::Raw,
            Self::Tokens(..) | Self::Lz4 => Encoding::Lz4,
            Self::Zstd(_) => Encoding::Zstd,
        }
    }

    fn zstd_level(&self) -> Option<i32> {
        if let Self::Zstd(level) = self { Some(*level) } else { None }
    }
}

/// Blocks that lack only what depends on their place in a file: checksums, and the offset of their dictionary.
#[derive(Default)]
pub(crate) struct EncodedBundle {
    pub payloads: Buffer,
    pub blocks: Vec<(FrameHeader, Range<usize>)>,
}

impl EncodedBundle {
    fn finish_block(&mut self, encoding: Encoding, has_bounds: bool, records: BundleView<'_>, start: usize) {
        let header = FrameHeader::block(encoding, has_bounds, records.count).starting_at(records.first);
        self.blocks.push((header, start..self.payloads.len()));
    }
}

pub(crate) fn set_dictionary_offset(token_payload: &mut [u8], offset: u64) {
    token_payload[..8].copy_from_slice(&offset.to_le_bytes());
}

/// One thread's working memory.
#[derive(Default)]
pub(crate) struct Encoder {
    compressor: Compressor,
    parser: Parser,
    with_lengths: Vec<u8>,
    /// Caps the size of blocks, for tests that want deep indexes from little data.
    block_limit: Option<usize>,
}

impl Encoder {
    pub fn new(block_limit: Option<usize>) -> Self {
        Self { block_limit, ..Self::default() }
    }

    pub fn encode(
        &mut self,
        bundle: BundleView<'_>,
        method: &Method,
        out: &mut EncodedBundle,
    ) -> Result<(), ErrorKind> {
        out.payloads.truncate(0);
        out.blocks.clear();
        let has_tokens = matches!(method, Method::Tokens(..));
        let max_shared = if has_tokens { tokenizer::MAX_RECORD_BYTES } else { MAX_SHARED_RECORD_BYTES };
        let is_large = |index: usize| bundle.span(index).len() > max_shared;
        let mut start = 0;
        while start < bundle.count {
            let end = if is_large(start) {
                start + 1
            } else if bundle.offsets.is_empty() {
                bundle.count
            } else {
                (start..bundle.count).find(|&index| is_large(index)).unwrap_or(bundle.count)
            };
            let records = bundle.slice(start..end);
            match method {
                Method::Raw => self.encode_raw(records, out)?,
                Method::Tokens(tokenizer, grouping) if !is_large(start) => {
                    self.encode_tokens(records, tokenizer, *grouping, out)?
                }
                _ => self.encode_compressed(records, method, out)?,
            }
            start = end;
        }
        Ok(())
    }

    /// Appends one piece of a record that is too large to gather in a bundle.
    pub fn push_piece(&mut self, piece: &[u8], method: &Method, out: &mut Buffer) -> Result<(), ErrorKind> {
        self.compressor.push_piece(piece, method.zstd_level(), out)
    }

    fn limited(&self, block_bytes: usize) -> usize {
        self.block_limit.map_or(block_bytes, |limit| limit.min(block_bytes))
    }

    /// Where the block that starts at `records.start` ends. `size_before` sums the sizes of the records before one.
    fn cut(&self, records: Range<usize>, target: usize, size_before: impl Fn(usize) -> usize) -> usize {
        let target = self.limited(target);
        let size_to = |end: usize| size_before(end) - size_before(records.start);
        // A short remainder joins this block rather than making a poor one of its own.
        if size_to(records.end) <= target + target / 2 {
            return records.end;
        }
        partition_range(records.start + 1..records.end, |end| size_to(end + 1) <= target)
    }

    fn cut_plain(&self, bundle: BundleView<'_>, start: usize, target: usize) -> usize {
        let entry_bytes = if bundle.offsets.is_empty() { 0 } else { END_BYTES };
        self.cut(start..bundle.count, target, |index| bundle.start(index) + index * entry_bytes)
    }

    fn encode_raw(&self, bundle: BundleView<'_>, out: &mut EncodedBundle) -> Result<(), ErrorKind> {
        let mut start = 0;
        while start < bundle.count {
            let records = bundle.slice(start..self.cut_plain(bundle, start, RAW_BLOCK_BYTES));
            let (payload_start, has_bounds) = (out.payloads.len(), records.common_width().is_none());
            if has_bounds {
                push_ends(records.offsets, &mut out.payloads)?;
            }
            out.payloads.append(records.content())?;
            out.finish_block(Encoding::Raw, has_bounds, records, payload_start);
            start += records.count;
        }
        Ok(())
    }

    fn encode_compressed(
        &mut self,
        bundle: BundleView<'_>,
        method: &Method,
        out: &mut EncodedBundle,
    ) -> Result<(), ErrorKind> {
        let encoding = method.encoding_alone();
        let mut target = if encoding == Encoding::Zstd { ZSTD_BLOCK_BYTES } else { LZ4_BLOCK_BYTES.start };
        let mut start = 0;
        while start < bundle.count {
            let records = bundle.slice(start..self.cut_plain(bundle, start, target));
            let (payload_start, has_bounds) = (out.payloads.len(), records.common_width().is_none());
            let plain = if has_bounds { add_length_planes(records, &mut self.with_lengths) } else { records.content() };
            out.payloads.append(&(plain.len() as u64).to_le_bytes())?;
            for piece in plain.chunks(PIECE_BYTES) {
                self.compressor.push_piece(piece, method.zstd_level(), &mut out.payloads)?;
            }
            let (plain_len, stored_len) = (plain.len(), out.payloads.len() - payload_start);
            // A small saving is not worth decoding a block for every read.
            if stored_len < plain_len - plain_len / 16 {
                out.finish_block(encoding, has_bounds, records, payload_start);
            } else {
                out.payloads.truncate(payload_start);
                self.encode_raw(records, out)?;
            }
            if encoding == Encoding::Lz4 {
                target = (plain_len * LZ4_STORED_BYTES / stored_len).clamp(LZ4_BLOCK_BYTES.start, LZ4_BLOCK_BYTES.end);
            }
            start += records.count;
        }
        Ok(())
    }

    fn encode_tokens(
        &mut self,
        bundle: BundleView<'_>,
        tokenizer: &Tokenizer,
        grouping: Grouping,
        out: &mut EncodedBundle,
    ) -> Result<(), ErrorKind> {
        let mut parser = std::mem::take(&mut self.parser);
        tokenizer.parse(bundle, grouping, self.limited(tokenizer::BLOCK_BYTES), &mut parser);
        let lz4_limit = parser.stored_len() as f64 / LZ4_MARGIN;
        // Nothing has shown that the dictionary suits a bundle that was too small to review.
        if bundle.content().len() >= MIN_REVIEW_BYTES || !self.try_lz4(bundle, lz4_limit, out)? {
            parser.blocks().try_for_each(|block| self.encode_parsed(&block, bundle, tokenizer, grouping, out))?;
        }
        self.parser = parser;
        Ok(())
    }

    fn encode_parsed(
        &mut self,
        block: &ParsedBlock<'_>,
        bundle: BundleView<'_>,
        tokenizer: &Tokenizer,
        grouping: Grouping,
        out: &mut EncodedBundle,
    ) -> Result<(), ErrorKind> {
        let records = bundle.slice(block.records.clone());
        let stored_len = block.stored_len() as f64;
        let cost = stored_len / (records.content().len() + size_of_val(block.ends)) as f64;
        let lz4_limit = if cost > 1.0 { f64::MAX } else { stored_len / (tokenizer.premium() * LZ4_MARGIN) };
        // Records that are unlike those that the dictionary knows may do better without it.
        if cost <= (2.0 * grouping.cost).min(MAX_UNQUESTIONED_COST) || !self.try_lz4(records, lz4_limit, out)? {
            let payload_start = out.payloads.len();
            push_parsed(block, tokenizer.encoding(), records.content(), &mut out.payloads)?;
            out.finish_block(tokenizer.encoding(), true, records, payload_start);
        }
        Ok(())
    }

    /// Encodes with LZ4 if that takes less than `limit` bytes, and says whether it did.
    fn try_lz4(&mut self, records: BundleView<'_>, limit: f64, out: &mut EncodedBundle) -> Result<bool, ErrorKind> {
        let (payload_start, block_count) = (out.payloads.len(), out.blocks.len());
        self.encode_compressed(records, &Method::Lz4, out)?;
        let is_less = ((out.payloads.len() - payload_start) as f64) < limit;
        if !is_less {
            out.payloads.truncate(payload_start);
            out.blocks.truncate(block_count);
        }
        Ok(is_less)
    }
}

/// Appends a block's payload, with 0 for its dictionary's offset.
fn push_parsed(block: &ParsedBlock<'_>, encoding: Encoding, content: &[u8], out: &mut Buffer) -> Result<(), ErrorKind> {
    let (group_records, seed_len) = (block.group_records as u8, block.seed_len as u8);
    let header = CopyBlockHeader {
        dictionary_offset: 0.into(),
        group_records,
        seed_len,
        groups: (block.ends.len() as u16).into(),
        pool_len: (block.pool.len() as u16).into(),
    };
    out.append(if encoding == Encoding::Copies { header.as_bytes() } else { header.dictionary_offset.as_bytes() })?;
    out.append(&content[..block.seed_len])?;
    let (ends, _) = out.extend(block.ends.len() * END_BYTES)?.as_chunks_mut();
    ends.iter_mut().zip(block.ends).for_each(|(entry, end)| *entry = end.to_le_bytes());
    out.append(block.pool)?;
    let packed_len = packed_len(block.codes.len());
    let room = out.extend(if encoding == Encoding::Copies { padded_len(packed_len) } else { packed_len })?;
    let (packed, padding) = room.split_at_mut(packed_len);
    pack(block.codes, packed);
    padding.fill(0);
    Ok(())
}

/// Appends a list of ends, counted from the first of `offsets`.
fn push_ends(offsets: &[u32], out: &mut Buffer) -> Result<(), ErrorKind> {
    let (ends, _) = out.extend((offsets.len() - 1) * END_BYTES)?.as_chunks_mut();
    for (entry, end) in ends.iter_mut().zip(&offsets[1..]) {
        *entry = ((end - offsets[0]) as u16).to_le_bytes();
    }
    Ok(())
}

/// The records, then their lengths' low bytes, then the high bytes, which mostly repeat and so compress away.
fn add_length_planes<'a>(records: BundleView<'_>, plain: &'a mut Vec<u8>) -> &'a [u8] {
    plain.clear();
    plain.extend_from_slice(records.content());
    for shift in [0, 8] {
        plain.extend(records.offsets.windows(2).map(|pair| ((pair[1] - pair[0]) >> shift) as u8));
    }
    plain
}
