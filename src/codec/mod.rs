//! Bundles of records to block payloads and back. Bytes in, bytes out: nothing here knows of files.

mod block;
mod bundle;
mod copies;
mod dictionary;
mod encode;
mod kernel;
mod pieces;
mod planner;
mod sample;
mod schedule;
mod tokenizer;
mod tokens;

pub(crate) use block::{Block, Coded, DecodeScratch, Stored};
pub(crate) use bundle::{Bundle, BundleView};
pub(crate) use dictionary::Dictionary;
pub(crate) use encode::{EncodedBundle, Encoder, Method, set_dictionary_offset};
pub(crate) use pieces::{PIECE_BYTES, without_zstd};
pub(crate) use planner::{MIN_REVIEW_BYTES, Outlook, Planner};
pub(crate) use schedule::Schedule;
pub(crate) use tokenizer::Tokenizer;
#[cfg(fuzzing)]
pub use tokens::twins::{decode_with_both_kernels, is_valid_dictionary};

const CODE_BITS: u32 = 12;
const CODE_COUNT: usize = 1 << CODE_BITS;

/// How a writer compresses. Each block names its own encoding, so a file may mix them and readers need no setting.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codec {
    /// Token dictionaries where they pay, else LZ4, else raw. With tokens, a record decodes with only a few of its
    /// neighbours, which makes random reads fast.
    #[default]
    Auto,
    /// The fastest compressed writes. A random read decodes a block of about 8 KiB.
    Lz4,
    /// Usually the smallest files. A random read decodes a block of about 128 KiB. Needs the `zstd` feature.
    Zstd,
    /// No compression: records are slices of the mapped file.
    None,
}
