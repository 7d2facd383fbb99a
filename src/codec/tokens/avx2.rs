//! The AVX2 decoder: finds the places and lengths of 16 tokens at once, then copies each as 16 bytes, with no branch
//! that depends on a token.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::ops::Range;

use zerocopy::transmute;

use super::{GROUP, MAX_TOKEN_BYTES, TokenDictionary, decoded_room, group_bytes};

/// Proof that this processor has AVX2.
#[derive(Clone, Copy)]
pub(super) struct Kernel(());

impl Kernel {
    #[inline(always)]
    pub fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx2").then_some(Self(()))
    }

    #[inline(always)]
    pub fn prefetch(self, dictionary: &TokenDictionary<'_>, codes: &[u8], start: usize) {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { prefetch(dictionary, codes, start) }
    }

    #[inline(always)]
    pub fn decode(
        self,
        dictionary: &TokenDictionary<'_>,
        codes: &[u8],
        span: Range<usize>,
        out: &mut [u8],
    ) -> Option<usize> {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { decode(dictionary, codes, span, out) }
    }
}

/// Sixteen 16-bit entries as two shuffle tables: the even ones, and the odd ones.
#[derive(Clone, Copy)]
struct Table {
    even: __m256i,
    odd: __m256i,
}

#[inline]
#[target_feature(enable = "avx2")]
fn table(entries: __m256i) -> Table {
    let evens_first = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15));
    let sorted = _mm256_shuffle_epi8(entries, evens_first);
    Table {
        even: _mm256_permute4x64_epi64::<0b10_00_10_00>(sorted),
        odd: _mm256_permute4x64_epi64::<0b11_01_11_01>(sorted),
    }
}

/// For a group that starts on a byte, and one that starts halfway through: which two bytes hold each of 8 codes, and
/// the factor that moves it to the top of its 16 bits.
const UNPACK: [([u8; 16], [u16; 8]); 2] = [
    ([0, 1, 1, 2, 3, 4, 4, 5, 6, 7, 7, 8, 9, 10, 10, 11], [16, 1, 16, 1, 16, 1, 16, 1]),
    ([0, 1, 2, 3, 3, 4, 5, 6, 6, 7, 8, 9, 9, 10, 11, 12], [1, 16, 1, 16, 1, 16, 1, 16]),
];

/// Each code's place in the dictionary and its length, by a binary search of the length classes. Whatever the tables
/// hold, a length is 1 to 16.
#[inline]
#[target_feature(enable = "avx2")]
fn locate(codes: __m256i, first_code: Table, first_byte: Table) -> (__m256i, __m256i) {
    // Each lane holds the shuffle indexes of one pair of classes: 2i and 2i + 1, for i from 0 to 7.
    let mut pair = _mm256_set1_epi16(0x0100);
    for step in [0x0808, 0x0404, 0x0202] {
        let further = _mm256_add_epi16(pair, _mm256_set1_epi16(step));
        let too_far = _mm256_cmpgt_epi16(_mm256_shuffle_epi8(first_code.even, further), codes);
        pair = _mm256_blendv_epi8(further, pair, too_far);
    }
    let is_even = _mm256_cmpgt_epi16(_mm256_shuffle_epi8(first_code.odd, pair), codes);
    let pick = |table: Table| {
        _mm256_blendv_epi8(_mm256_shuffle_epi8(table.odd, pair), _mm256_shuffle_epi8(table.even, pair), is_even)
    };
    let lengths = _mm256_add_epi16(_mm256_srli_epi16::<8>(pair), _mm256_andnot_si256(is_even, _mm256_set1_epi16(1)));
    let within_class = _mm256_mullo_epi16(_mm256_sub_epi16(codes, pick(first_code)), lengths);
    (_mm256_add_epi16(pick(first_byte), within_class), lengths)
}

/// The group of codes in `bytes`, whose place within a byte is that of code `start`.
#[inline]
#[target_feature(enable = "avx2")]
fn unpack(bytes: &[u8; 28], start: usize) -> __m256i {
    let (byte_pairs, factors) = UNPACK[start % 2];
    let (mut low, mut high) = ([0; 16], [0; 16]);
    low.copy_from_slice(&bytes[..16]);
    high.copy_from_slice(&bytes[12..]);
    let pairs = _mm256_shuffle_epi8(transmute!([low, high]), _mm256_broadcastsi128_si256(transmute!(byte_pairs)));
    _mm256_srli_epi16::<4>(_mm256_mullo_epi16(pairs, _mm256_broadcastsi128_si256(transmute!(factors))))
}

#[target_feature(enable = "avx2")]
fn prefetch(dictionary: &TokenDictionary<'_>, codes: &[u8], start: usize) {
    let first_code = table(transmute!(dictionary.classes.first_code));
    let first_byte = table(transmute!(dictionary.classes.first_byte));
    let (places, _) = locate(unpack(group_bytes(codes, start, &mut [0; 28]), start), first_code, first_byte);
    let places: [u64; 4] = transmute!(places);
    for places in places {
        for lane in [0, 16, 32, 48] {
            _mm_prefetch::<_MM_HINT_T0>(
                dictionary.tokens.as_ptr().wrapping_add(usize::from((places >> lane) as u16)).cast(),
            );
        }
    }
}

#[target_feature(enable = "avx2")]
fn decode(dictionary: &TokenDictionary<'_>, codes: &[u8], span: Range<usize>, out: &mut [u8]) -> Option<usize> {
    assert!(span.len() <= u16::MAX.into() && out.len() >= decoded_room(span.len()));
    let last_place = dictionary.tokens.len().checked_sub(MAX_TOKEN_BYTES)?.min(u16::MAX.into());
    let last_place = _mm256_set1_epi16(last_place as i16);
    let first_code = table(transmute!(dictionary.classes.first_code));
    let first_byte = table(transmute!(dictionary.classes.first_byte));
    let lanes = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);

    let (mut written, mut spare) = (0, [0; 28]);
    let mut index = span.start;
    while index < span.end {
        let group = unpack(group_bytes(codes, index, &mut spare), span.start);
        let (places, lengths) = locate(group, first_code, first_byte);

        // Lanes past the span copy the dictionary's first bytes, and count for nothing.
        let in_span = _mm256_cmpgt_epi16(_mm256_set1_epi16((span.end - index).min(GROUP) as i16), lanes);
        let (places, lengths) = (_mm256_and_si256(places, in_span), _mm256_and_si256(lengths, in_span));
        let excess = _mm256_subs_epu16(places, last_place);
        if _mm256_testz_si256(excess, excess) == 0 {
            return None;
        }
        let (places, lengths): ([u64; 4], [u64; 4]) = (transmute!(places), transmute!(lengths));
        for (places, lengths) in places.into_iter().zip(lengths) {
            for lane in [0, 16, 32, 48] {
                // SAFETY: no place is past `last_place`, so 16 bytes from it lie within `tokens`. No length is over
                // 16, so token n starts at most 16n bytes into `out`, whose room was asserted above. Both facts are
                // about values in registers, so they hold whatever the file contains.
                unsafe {
                    let token = dictionary.tokens.as_ptr().add(usize::from((places >> lane) as u16));
                    _mm_storeu_si128(out.as_mut_ptr().add(written).cast(), _mm_loadu_si128(token.cast()));
                }
                written += usize::from((lengths >> lane) as u16);
            }
        }
        index += GROUP;
    }
    Some(written)
}
