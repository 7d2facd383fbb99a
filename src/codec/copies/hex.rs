//! Spelling bytes in hexadecimal, in a form that compilers vectorise.

use super::MAX_COPY_BYTES;

/// [`super::operation::HEX`] with this length spells a UUID.
pub(in crate::codec) const UUID_BYTES: usize = 36;
pub(in crate::codec) const UUID_DASHES: [usize; 4] = [8, 13, 18, 23];

type Digits = [u8; MAX_COPY_BYTES];

#[inline(always)]
pub(super) fn digits(bytes: [u8; MAX_COPY_BYTES / 2]) -> Digits {
    let mut pairs = [0u16; MAX_COPY_BYTES / 2];
    for (pair, byte) in pairs.iter_mut().zip(bytes) {
        *pair = (u16::from(byte) >> 4 | (u16::from(byte) & 15) << 8).to_le();
    }
    let mut digits: Digits = zerocopy::transmute!(pairs);
    for digit in &mut digits {
        *digit += if *digit as i8 > 9 { b'a' - 10 } else { b'0' };
    }
    digits
}

/// Makes a UUID of `out`, which starts with `digits`.
#[inline(always)]
pub(super) fn add_dashes(digits: &Digits, out: &mut [u8; UUID_BYTES]) {
    for (dashes, dash) in UUID_DASHES.into_iter().enumerate() {
        let end = UUID_DASHES.get(dashes + 1).map_or(UUID_BYTES, |&next| next);
        out[dash] = b'-';
        out[dash + 1..end].copy_from_slice(&digits[dash - dashes..end - dashes - 1]);
    }
}
