//! Tokens and copies, the encoding of format 2: a record is a string of 12-bit codes, each a token of a shared
//! dictionary or an operation that copies bytes from nearby. Records come in small groups that decode by themselves.

mod dictionary;
mod groups;
pub(super) mod hex;
mod parity;

pub(super) use dictionary::CopyDictionary;
pub(super) use groups::{Decoded, Groups, Output};
pub(super) use parity::mend;

/// The first of each operation's 64 codes. The rest of a code gives the length.
pub(super) mod operation {
    /// Starts a record with 0 to 63 bytes of the start of the record before, or of the block's seed.
    pub const RECORD: u16 = 0;
    /// Copies 1 to 64 bytes from as far back as the last copy did.
    pub const REPEAT: u16 = 64;
    /// Copies 1 to 64 bytes from as far back as its operand says. Those below have an operand too.
    pub const COPY: u16 = 128;
    /// Copies 1 to 64 bytes from the block's pool.
    pub const LITERAL: u16 = 192;
    /// Spells bytes of the block's pool in 1 to 64 characters of hexadecimal.
    pub const HEX: u16 = 256;
}

/// Tokens and operands start here, so that neither is ever taken for an operation.
pub(super) const FIRST_TOKEN: u16 = 320;
pub(super) const MAX_OPERAND: usize = super::CODE_COUNT - 1 - FIRST_TOKEN as usize;
pub(super) const MAX_TOKEN_BYTES: usize = 32;
pub(super) const MAX_COPY_BYTES: usize = 64;
/// Zeros follow a block's codes: so many at least, and enough for a whole copy's bytes to follow its pool. They end the
/// last record, and give wide loads their room.
const MIN_PADDING_BYTES: usize = size_of::<u64>();
/// The most that a block decodes to. Its codes, which may be a few more, are counted in 16 bits.
pub(super) const MAX_BLOCK_LEN: usize = 65_000;

/// The room for codes that are packed in so many bytes, and their padding.
pub(super) fn padded_len(packed_len: usize) -> usize {
    (packed_len + MIN_PADDING_BYTES).max(MAX_COPY_BYTES)
}

/// How many bytes an operation gives.
#[inline(always)]
pub(super) fn operation_len(code: u16) -> usize {
    usize::from(code % 64) + usize::from(code >= operation::REPEAT)
}

#[inline(always)]
pub(super) fn has_operand(code: u16) -> bool {
    (operation::COPY..FIRST_TOKEN).contains(&code)
}

#[cfg(test)]
mod tests;
