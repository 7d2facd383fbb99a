//! Decoding a group of records, a code at a time.
//!
//! Every code is one wide load and one wide store, whose excess the next code overwrites. The loop branches between
//! tokens and operations. Stores drain while a wrong guess is undone, so that costs less than sorting the codes by kind
//! in vector registers does.

use std::ops::Range;

use super::{CopyDictionary, FIRST_TOKEN, MAX_BLOCK_LEN, MAX_COPY_BYTES, hex, operation, operation_len};
use crate::codec::{CODE_BITS, CODE_COUNT};

const STEP_BITS: usize = CODE_BITS as usize;

/// The length is checked once in four codes, and so there is room for four more of any length that a table can state.
pub(in crate::codec) type Output = [u8; MAX_BLOCK_LEN + 5 * (u8::MAX as usize)];

/// All of a block that its groups' codes can refer to.
#[derive(Clone, Copy)]
pub(in crate::codec) struct Groups<'a> {
    /// It starts with the seed.
    pub seed: &'a [u8; MAX_COPY_BYTES],
    pub seed_len: u8,
    /// The pool, and then the codes and their padding.
    pub pool: &'a [u8],
    pub pool_len: u16,
}

/// What decoding some of a group has come to.
pub(in crate::codec) struct Decoded {
    pub last_record: Range<usize>,
    /// Where the code that starts the next record is, counted in bits from the block's first.
    pub next_bit: usize,
}

#[inline(always)]
fn lowest(codes: u64) -> u16 {
    (codes % CODE_COUNT as u64) as u16
}

/// The five codes from `bit` on.
#[inline(always)]
fn codes_at(packed: &[u8], bit: usize) -> Option<u64> {
    Some(u64::from_le_bytes(*packed.get(bit / 8..bit / 8 + size_of::<u64>())?.first_chunk()?) >> (bit % 8))
}

/// The records so far.
struct Written<'a> {
    out: &'a mut Output,
    end: usize,
}

impl Written<'_> {
    /// Adds the first `len` of `bytes`.
    #[inline(always)]
    fn push<const N: usize>(&mut self, bytes: [u8; N], len: usize) -> Option<()> {
        *self.out.get_mut(self.end..self.end + N)?.first_chunk_mut()? = bytes;
        self.end += len;
        Some(())
    }

    #[inline(always)]
    fn repeat(&mut self, distance: usize, len: usize) -> Option<()> {
        if len > distance || distance > self.end {
            return None;
        }
        let source = self.end - distance;
        self.push::<MAX_COPY_BYTES>(*self.out.get(source..source + MAX_COPY_BYTES)?.first_chunk()?, len)
    }
}

impl Groups<'_> {
    /// Decodes the first `records` of the group that starts at `first_code` into `out`, from `start` on.
    ///
    /// `note_start` is told the index and the place of each record after the first.
    #[inline(always)]
    pub fn decode(
        &self,
        dictionary: CopyDictionary<'_>,
        first_code: usize,
        records: usize,
        out: &mut Output,
        start: usize,
        mut note_start: impl FnMut(usize, usize),
    ) -> Option<Decoded> {
        let (packed, token) = (self.pool.get(self.pool_len.into()..)?, dictionary.look_up());
        let (mut written, mut bit) = (Written { out, end: start }, first_code * STEP_BITS);
        let seeded = Some(lowest(codes_at(packed, bit)?)).filter(|&len| len <= self.seed_len.into())?;
        written.push(*self.seed, seeded.into())?;
        bit += STEP_BITS;
        let (mut record, mut record_start, mut distance) = (0, start, 0);
        loop {
            // Up to the next operation that has an operand.
            let (code, operand) = loop {
                let mut codes = codes_at(packed, bit)?;
                if written.end > MAX_BLOCK_LEN {
                    return None;
                }
                macro_rules! step {
                    () => {
                        let code = lowest(codes);
                        codes >>= STEP_BITS;
                        bit += STEP_BITS;
                        if code >= FIRST_TOKEN {
                            let (&bytes, len) = token(code)?;
                            written.push(bytes, len)?;
                        } else if code >= operation::COPY {
                            break (code, lowest(codes));
                        } else {
                            if code < operation::REPEAT {
                                record += 1;
                                if record >= records {
                                    let last_record = record_start..written.end;
                                    let decoded = Decoded { last_record, next_bit: bit - STEP_BITS };
                                    return (written.end <= MAX_BLOCK_LEN).then_some(decoded);
                                }
                                note_start(record, written.end);
                                distance = written.end - std::mem::replace(&mut record_start, written.end);
                            }
                            written.repeat(distance, operation_len(code))?;
                        }
                    };
                }
                // Spelt out, so that no branch counts the codes of a load.
                step!();
                step!();
                step!();
                step!();
            };
            let operand = usize::from(operand.checked_sub(FIRST_TOKEN)?);
            bit += STEP_BITS;
            if code >= operation::LITERAL {
                self.copy_from_pool(code, operand, &mut written)?;
            } else {
                distance = Some(operand).filter(|&distance| distance <= written.end - start)?;
                written.repeat(distance, operation_len(code))?;
            }
        }
    }

    #[inline(always)]
    fn copy_from_pool(&self, code: u16, offset: usize, written: &mut Written<'_>) -> Option<()> {
        let bytes = *self.pool.get(offset..offset + MAX_COPY_BYTES)?.first_chunk::<MAX_COPY_BYTES>()?;
        let (len, left) = (operation_len(code), usize::from(self.pool_len).checked_sub(offset)?);
        if code < operation::HEX {
            return written.push(bytes, len).filter(|()| len <= left);
        }
        let (digits, start) = (hex::digits(*bytes.first_chunk()?), written.end);
        written.push(digits, len)?;
        if len == hex::UUID_BYTES {
            hex::add_dashes(&digits, written.out.get_mut(start..)?.first_chunk_mut()?);
            return (size_of::<u128>() <= left).then_some(());
        }
        (len <= 2 * left).then_some(())
    }
}
