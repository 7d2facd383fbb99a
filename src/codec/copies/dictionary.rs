//! A dictionary of format 2, used where it lies.
//!
//! Each row of 16 codes has tokens of one length, end to end. So two small tables, which stay in the processor's
//! nearest cache, give a code's length and, by arithmetic, its place.

use std::ops::Range;

use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::parity::{self, PARITY_BYTES};
use super::{FIRST_TOKEN, MAX_TOKEN_BYTES};
use crate::codec::CODE_COUNT;
use crate::flaw::{Flaw, ensure, ensure_equal};

const ROW_CODES: usize = 16;
const FIRST_ROW: usize = FIRST_TOKEN as usize / ROW_CODES;
const ROWS: usize = CODE_COUNT / ROW_CODES - FIRST_ROW;
/// The base of a row with no tokens, whose length is 0. It is past the end of any dictionary.
const NOWHERE: u16 = u16::MAX;

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct Tables {
    /// For [`parity`].
    checksum: U64,
    lens: [u8; ROWS],
    /// What to add to a code times its length to get its token's place in the payload.
    bases: [U16; ROWS],
}

const _: () = assert!(size_of::<Tables>() == 716);

#[derive(Clone, Copy)]
pub(crate) struct CopyDictionary<'a> {
    /// It starts with the tables. It ends with the parity, so any token can be copied as 32 bytes.
    payload: &'a [u8],
}

impl<'a> CopyDictionary<'a> {
    /// Each length can leave all but one code of its last row unused.
    pub(in crate::codec) const ROW_CODES: usize = ROW_CODES;

    #[inline(always)]
    pub(in crate::codec) fn new(payload: &'a [u8]) -> Option<Self> {
        (payload.len() >= size_of::<Tables>() + PARITY_BYTES).then_some(Self { payload })
    }

    #[inline(always)]
    fn tables(self) -> &'a Tables {
        Tables::ref_from_prefix(self.payload).expect("the payload is longer").0
    }

    /// Gives, for a code, bytes that start with its token, and the token's length.
    #[inline(always)]
    pub(super) fn look_up(self) -> impl Fn(u16) -> Option<(&'a [u8; MAX_TOKEN_BYTES], usize)> {
        // The compiler must see these once, outside the decoder's loop, to leave it a single check for each token.
        let (tables, last_place) = (self.tables(), self.payload.len() - MAX_TOKEN_BYTES);
        move |code| {
            let row = (usize::from(code) / ROW_CODES).checked_sub(FIRST_ROW)?;
            let (len, base) = (*tables.lens.get(row)?, tables.bases.get(row)?.get());
            let place = usize::from(base.wrapping_add(code.wrapping_mul(len.into())));
            if place > last_place {
                return None;
            }
            Some((self.payload[place..].first_chunk()?, len.into()))
        }
    }

    fn codes(self) -> Range<u16> {
        let rows = self.tables().lens.iter().take_while(|&&len| len > 0).count();
        FIRST_TOKEN..FIRST_TOKEN + (rows * ROW_CODES) as u16
    }

    /// Checks that the tables lead to `token_count` tokens and no more. Decoding is safe without this, but not meaningful.
    pub(in crate::codec) fn check(payload: &[u8], token_count: usize) -> Result<(), Flaw> {
        const PROBLEM: &str = "the tables do not describe the tokens";
        let dictionary = CopyDictionary::new(payload).filter(|_| payload.len() <= 1 << u16::BITS);
        let dictionary = dictionary.ok_or(Flaw::new(PROBLEM))?;
        let mut spare_rows =
            dictionary.tables().lens.iter().zip(dictionary.tables().bases).skip(token_count / ROW_CODES);
        ensure_equal(PROBLEM, token_count as u64, dictionary.codes().len() as u64)?;
        ensure(token_count > 0 && spare_rows.all(|(&len, base)| len == 0 && base == NOWHERE), PROBLEM)?;
        ensure(dictionary.tokens().count() == token_count, PROBLEM)?;
        ensure(parity::is_whole(payload), "its parity is wrong")
    }

    /// The tokens of a checked dictionary, in the order of their codes.
    pub(in crate::codec) fn tokens(self) -> impl Iterator<Item = &'a [u8]> {
        self.codes().filter_map(self.look_up()).filter_map(|(bytes, len)| bytes.get(..len))
    }

    /// The payload for `tokens`, which are sorted by length and fit the codes and 64 KiB.
    ///
    /// The unused codes of a length's last row take no bytes: they spell whatever follows.
    pub(in crate::codec) fn encode(tokens: &[&[u8]]) -> Vec<u8> {
        let mut tables = Tables { checksum: 0.into(), lens: [0; _], bases: [NOWHERE.into(); _] };
        let rows = tokens.chunk_by(|left, right| left.len() == right.len()).flat_map(|equal| equal.chunks(ROW_CODES));
        let mut place = size_of::<Tables>();
        for (row, tokens) in rows.enumerate() {
            let (len, first_code) = (tokens[0].len(), (FIRST_ROW + row) * ROW_CODES);
            tables.lens[row] = len as u8;
            tables.bases[row] = (place.wrapping_sub(first_code * len) as u16).into();
            place += tokens.len() * len;
        }
        parity::protect([tables.as_bytes(), &tokens.concat()].concat())
    }
}
