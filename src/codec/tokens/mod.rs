//! Tokens alone, the encoding of format 1: a record is a string of 12-bit codes, each standing for 1 to 16 bytes of a shared dictionary.
//!
//! A dictionary's tokens are sorted by length and stored end to end. So a code's place and length follow by arithmetic
//! from 64 bytes of classes, a token costs a single memory access, and the dictionary is used where it lies in the map.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod expanded;
mod portable;
#[cfg(fuzzing)]
pub(super) mod twins;

use std::ops::Range;

pub(super) use expanded::Expanded;
use zerocopy::little_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{CODE_BITS, CODE_COUNT};
use crate::flaw::{Flaw, ensure, ensure_equal};

pub(super) const BAD_CODE: &str = "a code is not in the dictionary";

pub(super) const MAX_TOKEN_BYTES: usize = 16;
/// Kernels decode this many codes at a time.
const GROUP: usize = 16;

/// For each token length from 1 to 16, where its tokens start.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct LengthClasses {
    first_code: [U16; MAX_TOKEN_BYTES],
    first_byte: [U16; MAX_TOKEN_BYTES],
}

const _: () = assert!(size_of::<LengthClasses>() == 64);

#[derive(Clone, Copy)]
pub(crate) struct TokenDictionary<'a> {
    classes: &'a LengthClasses,
    /// The tokens and 15 bytes of padding, so that any token can be copied as 16 bytes.
    tokens: &'a [u8],
}

impl<'a> TokenDictionary<'a> {
    #[inline(always)]
    pub fn new(payload: &'a [u8]) -> Option<Self> {
        let (classes, tokens) = LengthClasses::ref_from_prefix(payload).ok()?;
        (tokens.len() >= MAX_TOKEN_BYTES).then_some(Self { classes, tokens })
    }

    /// Checks that the classes describe exactly `token_count` tokens. Decoding is safe without this, but not meaningful.
    pub fn check(payload: &[u8], token_count: usize) -> Result<(), Flaw> {
        const PROBLEM: &str = "the length classes do not describe the tokens";
        let dictionary = TokenDictionary::new(payload).ok_or(Flaw::new(PROBLEM))?;
        let LengthClasses { first_code, first_byte } = dictionary.classes;
        ensure(token_count <= CODE_COUNT && first_code[0] == 0, PROBLEM)?;
        let mut bytes = 0;
        for class in 0..MAX_TOKEN_BYTES {
            let first = usize::from(first_code[class].get());
            let next = first_code.get(class + 1).map_or(token_count, |next| next.get().into());
            ensure(first <= next && usize::from(first_byte[class].get()) == bytes, PROBLEM)?;
            bytes += (next - first) * (class + 1);
        }
        ensure_equal(PROBLEM, (bytes + MAX_TOKEN_BYTES - 1) as u64, dictionary.tokens.len() as u64)
    }

    /// The tokens of a checked dictionary, in the order of their codes.
    pub fn tokens(self) -> impl Iterator<Item = &'a [u8]> {
        let starts = self.classes.first_byte.iter().map(|start| usize::from(start.get()));
        let ends = starts.clone().skip(1).chain([self.tokens.len() + 1 - MAX_TOKEN_BYTES]);
        let classes = starts.zip(ends).map(|(start, end)| self.tokens.get(start..end).unwrap_or_default());
        classes.zip(1..).flat_map(|(class, len)| class.chunks_exact(len))
    }

    /// The payload for `tokens`, which are sorted by length.
    pub fn encode(tokens: &[&[u8]]) -> Vec<u8> {
        let mut classes = LengthClasses::default();
        for class in 0..MAX_TOKEN_BYTES {
            let shorter = &tokens[..tokens.partition_point(|token| token.len() <= class)];
            classes.first_code[class].set(shorter.len() as u16);
            classes.first_byte[class].set(shorter.iter().map(|token| token.len() as u16).sum());
        }
        [classes.as_bytes(), &tokens.concat(), &[0; MAX_TOKEN_BYTES - 1]].concat()
    }

    /// Starts loading the tokens of one group of codes, where the processor's kernel can find them cheaply.
    #[inline(always)]
    pub fn prefetch(&self, codes: &[u8], start: usize) {
        #[cfg(target_arch = "x86_64")]
        if let Some(kernel) = avx2::Kernel::detect() {
            kernel.prefetch(self, codes, start);
        }
        let _ = (codes, start);
    }

    /// Writes what the codes in `span` spell to the start of `out`, and returns its length, or `None` if a code is not
    /// in the dictionary. `out` needs [`decoded_room`].
    #[inline(always)]
    pub fn decode(&self, codes: &[u8], span: Range<usize>, out: &mut [u8]) -> Option<usize> {
        #[cfg(target_arch = "x86_64")]
        if let Some(kernel) = avx2::Kernel::detect() {
            return kernel.decode(self, codes, span, out);
        }
        portable::decode(self, codes, span, out)
    }
}

/// The room that decoding so many codes may write to.
#[inline(always)]
pub(super) fn decoded_room(codes: usize) -> usize {
    (codes.next_multiple_of(GROUP) + 1) * MAX_TOKEN_BYTES
}

#[inline(always)]
pub(super) fn packed_len(codes: usize) -> usize {
    (codes * 3).div_ceil(2)
}

/// Packs two codes into every three bytes of `out`, which has [`packed_len`] bytes.
pub(super) fn pack(codes: &[u16], out: &mut [u8]) {
    let ((pairs, odd), (triples, rest)) = (codes.as_chunks(), out.as_chunks_mut());
    for (&[first, second], triple) in pairs.iter().zip(triples) {
        let [low, middle, high, _] = (u32::from(first) | u32::from(second) << CODE_BITS).to_le_bytes();
        *triple = [low, middle, high];
    }
    if let [last] = odd {
        rest.copy_from_slice(&last.to_le_bytes());
    }
}

/// The bytes that hold the group of codes from `index` on, and a few more; zeros stand in past the end of `codes`.
#[inline(always)]
fn group_bytes<'a>(codes: &'a [u8], index: usize, spare: &'a mut [u8; 28]) -> &'a [u8; 28] {
    let rest = codes.get(index * 3 / 2..).unwrap_or_default();
    rest.first_chunk().unwrap_or_else(|| pad(rest, spare))
}

#[cold]
fn pad<'a>(rest: &[u8], spare: &'a mut [u8; 28]) -> &'a [u8; 28] {
    *spare = [0; 28];
    spare[..rest.len()].copy_from_slice(rest);
    spare
}

#[cfg(test)]
mod tests;
