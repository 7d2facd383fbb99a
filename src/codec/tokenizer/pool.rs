//! The bytes that a lane's blocks hold beside their codes: literals, and identifiers in hexadecimal at two digits a byte.

use wide::u8x16;

use crate::codec::copies::hex::{UUID_BYTES, UUID_DASHES};
use crate::codec::copies::{MAX_COPY_BYTES, MAX_OPERAND};

pub(super) const MIN_HEX_BYTES: usize = 16;
const KNOWN_BITS: u32 = 8;

#[derive(Default)]
pub(super) struct Pool {
    pub bytes: Vec<u8>,
    block_start: usize,
    /// Where identifiers are in `bytes`, by hash, so that a block holds each just once.
    known: Vec<u32>,
}

/// All ones for each byte that is a digit in hexadecimal.
#[inline(always)]
fn are_hex(bytes: u8x16) -> u8x16 {
    let within = |first: u8, last: u8| bytes.max(u8x16::splat(first)).min(u8x16::splat(last)).simd_eq(bytes);
    within(b'0', b'9') | within(b'a', b'f')
}

/// Whether these could start a UUID, or enough digits to be worth an operation.
#[inline(always)]
pub(super) fn may_be_hex(bytes: &[u8; MAX_COPY_BYTES]) -> bool {
    let bytes = u8x16::from_array(bytes.as_chunks::<MIN_HEX_BYTES>().0[0]);
    (are_hex(bytes) | bytes.simd_eq(u8x16::splat(b'-'))).to_bitmask() == u16::MAX.into()
}

impl Pool {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.known.clear();
        self.known.resize(1 << KNOWN_BITS, 0);
    }

    pub fn start_block(&mut self) {
        self.block_start = self.bytes.len();
    }

    /// Where the next bytes go in the block's pool, if an operand can say that.
    pub fn next_offset(&self) -> Option<u16> {
        Some(self.bytes.len() - self.block_start).filter(|&offset| offset <= MAX_OPERAND).map(|offset| offset as u16)
    }

    /// Takes in the identifier that `text` starts with, if it is worth it, and returns its length and its offset.
    pub fn add_hex(&mut self, text: &[u8; MAX_COPY_BYTES], max_len: usize) -> Option<(usize, u16)> {
        let mut digits = *text;
        let add_part = |bits: u64, &part| bits << 16 | u64::from(are_hex(u8x16::from_array(part)).to_bitmask());
        let hex_bits = text.as_chunks().0.iter().rfold(0, add_part);
        let mut len = max_len.min(hex_bits.trailing_ones() as usize);
        let mut digit_count = len;
        if len == UUID_DASHES[0] && max_len >= UUID_BYTES {
            let add_dash = |bits: u64, dash: usize| (text[dash] == b'-').then_some(bits | 1 << dash);
            UUID_DASHES
                .into_iter()
                .try_fold(hex_bits, add_dash)
                .filter(|bits| bits.trailing_ones() as usize >= UUID_BYTES)?;
            UUID_DASHES.into_iter().rev().for_each(|dash| digits.copy_within(dash + 1..UUID_BYTES, dash));
            len = UUID_BYTES;
            digit_count = UUID_BYTES - UUID_DASHES.len();
        } else if len < MIN_HEX_BYTES || text[..MIN_HEX_BYTES].iter().all(u8::is_ascii_digit) {
            // Long decimal numbers mostly start alike, which tokens make use of.
            return None;
        } else if len == UUID_BYTES {
            len -= 1;
            digit_count = len;
        }
        let value = |digit: u8| ((digit & 15) + (digit >> 6) * 9) & 15;
        let packed: [u8; MAX_COPY_BYTES / 2] =
            std::array::from_fn(|index| value(digits[2 * index]) << 4 | value(digits[2 * index + 1]));
        let packed = &packed[..digit_count.div_ceil(2)];

        let hash = u64::from_le_bytes(*packed.first_chunk()?).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - KNOWN_BITS);
        let known = self.known[hash as usize] as usize;
        if known >= self.block_start && self.bytes[known..].starts_with(packed) {
            return Some((len, (known - self.block_start) as u16));
        }
        let offset = self.next_offset()?;
        self.known[hash as usize] = self.bytes.len() as u32;
        self.bytes.extend_from_slice(packed);
        Some((len, offset))
    }
}
