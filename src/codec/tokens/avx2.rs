//! The AVX2 decoder: finds the places and lengths of 16 tokens at once, then copies each as 16 bytes, with no branch
//! that depends on a token.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::ops::Range;

use zerocopy::transmute;

use super::{Dictionary, GROUP, MAX_TOKEN_BYTES, decoded_room, group_bytes};

/// Proof that this processor has AVX2.
#[derive(Clone, Copy)]
pub(super) struct Kernel(());

impl Kernel {
    #[inline(always)]
    pub fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx2").then_some(Self(()))
    }

    #[inline(always)]
    pub fn decode(
        self,
        dictionary: &Dictionary<'_>,
        codes: &[u8],
        span: Range<usize>,
        out: &mut [u8],
        starts: Option<&mut [u32]>,
    ) -> Option<usize> {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe {
            match starts {
                Some(starts) => decode::<true>(dictionary, codes, span, out, starts),
                None => decode::<false>(dictionary, codes, span, out, &mut []),
            }
        }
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

#[inline]
#[target_feature(enable = "avx2")]
fn running_sums(values: __m256i) -> __m256i {
    let sums = _mm256_add_epi16(values, _mm256_slli_si256::<2>(values));
    let sums = _mm256_add_epi16(sums, _mm256_slli_si256::<4>(sums));
    let sums = _mm256_add_epi16(sums, _mm256_slli_si256::<8>(sums));
    let half_totals = _mm256_shuffle_epi8(sums, _mm256_set1_epi16(0x0f0e));
    _mm256_add_epi16(sums, _mm256_permute2x128_si256::<0x08>(half_totals, half_totals))
}

#[target_feature(enable = "avx2")]
fn decode<const WITH_STARTS: bool>(
    dictionary: &Dictionary<'_>,
    codes: &[u8],
    span: Range<usize>,
    out: &mut [u8],
    starts: &mut [u32],
) -> Option<usize> {
    assert!(span.len() <= u16::MAX.into() && out.len() >= decoded_room(span.len()));
    let last_place = dictionary.tokens.len().checked_sub(MAX_TOKEN_BYTES)?.min(u16::MAX.into());
    let last_place = _mm256_set1_epi16(last_place as i16);
    let first_code = table(transmute!(dictionary.classes.first_code));
    let first_byte = table(transmute!(dictionary.classes.first_byte));
    let (byte_pairs, factors) = UNPACK[span.start % 2];
    let byte_pairs = _mm256_broadcastsi128_si256(transmute!(byte_pairs));
    let factors = _mm256_broadcastsi128_si256(transmute!(factors));
    let lanes = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);

    let (mut written, mut spare) = (0, [0; 28]);
    let mut index = span.start;
    while index < span.end {
        let bytes = group_bytes(codes, index, &mut spare);
        let halves: [[u8; 16]; 2] = [*bytes.first_chunk()?, *bytes.last_chunk()?];
        let group = _mm256_shuffle_epi8(transmute!(halves), byte_pairs);
        let group = _mm256_srli_epi16::<4>(_mm256_mullo_epi16(group, factors));
        let (places, lengths) = locate(group, first_code, first_byte);

        // Lanes past the span copy the dictionary's first bytes, and count for nothing.
        let in_span = _mm256_cmpgt_epi16(_mm256_set1_epi16((span.end - index).min(GROUP) as i16), lanes);
        let (places, lengths) = (_mm256_and_si256(places, in_span), _mm256_and_si256(lengths, in_span));
        let excess = _mm256_subs_epu16(places, last_place);
        if _mm256_testz_si256(excess, excess) == 0 {
            return None;
        }
        let ends = running_sums(lengths);
        let targets = _mm256_sub_epi16(ends, lengths);
        if WITH_STARTS {
            let widen = |half| _mm256_add_epi32(_mm256_cvtepu16_epi32(half), _mm256_set1_epi32(written as i32));
            let wide = [widen(_mm256_castsi256_si128(targets)), widen(_mm256_extracti128_si256::<1>(targets))];
            *starts[index - span.start..].first_chunk_mut::<GROUP>()? = transmute!(wide);
        }

        let (places, targets): ([u16; GROUP], [u16; GROUP]) = (transmute!(places), transmute!(targets));
        for lane in 0..GROUP {
            // SAFETY: no place is past `last_place`, so 16 bytes from it lie within `tokens`. No length is over 16,
            // so token n starts at most 16n bytes into `out`, whose room was asserted above. Both facts are about
            // values in registers, so they hold whatever the file contains. The volatile reads are of live locals:
            // they keep the compiler from using slower lane extractions.
            unsafe {
                let place = usize::from((&raw const places[lane]).read_volatile());
                let target = usize::from((&raw const targets[lane]).read_volatile());
                let token = _mm_loadu_si128(dictionary.tokens.as_ptr().add(place).cast());
                _mm_storeu_si128(out.as_mut_ptr().add(written).add(target).cast(), token);
            }
        }
        written += _mm256_extract_epi16::<15>(ends) as usize;
        index += GROUP;
    }
    Some(written)
}
