//! Finds the end of one JSON value: plain strings and numbers 16 bytes at a time, and all else with the parser.

use jiter::Jiter;
use wide::i8x16;

/// So much must follow the start of a short value for it to be taken as plain.
pub const WINDOW_BYTES: usize = 33;

/// A record's number, and where it lies in its block.
#[derive(Clone, Copy)]
pub struct Row {
    pub number: u64,
    pub start: usize,
    pub end: usize,
}

impl Row {
    pub fn text<'a>(&self, block: &'a [u8]) -> &'a [u8] {
        &block[self.start..self.end]
    }
}

/// Where a value's JSON text lies.
#[derive(Clone, Copy)]
pub struct Span {
    pub start: usize,
    pub end: usize,
    pub kind: Kind,
}

/// What a value is known to be. A number here has no sign and no exponent, and a string is ASCII with no escapes.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Unknown,
    String,
    Integer,
    /// It may be an integer too.
    Decimal,
}

impl Span {
    pub const MISSING: Self = Self { start: 0, end: 0, kind: Kind::Unknown };

    #[inline]
    pub fn text<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.start..self.end]
    }

    /// Of a plain number of up to 8 bytes: its digits as one integer, and how many of them follow the point.
    ///
    /// No branch depends on the length, which varies at random in a column.
    #[inline(always)]
    pub fn short_decimal(&self, bytes: &[u8]) -> Option<(u32, usize)> {
        const ONES: u64 = u64::from_le_bytes([1; 8]);
        let word = u64::from_le_bytes(*bytes.get(self.start..)?.first_chunk()?);
        // Shifting drops what follows the number, and gives it leading zeros.
        let shift = 8 * 8usize.checked_sub(self.end - self.start)?;
        let digits = (word & (ONES * 0x0f)) << shift;
        let (digits, places) = match self.kind {
            Kind::Integer => (digits, 0),
            Kind::Decimal => {
                // Unlike a digit, a point lacks the bit 0x10.
                let point = (!word >> 4 & ONES) << shift;
                let joined = (digits & point.saturating_sub(1)) << 8 | digits & !(point << 8).saturating_sub(1);
                (joined, point.leading_zeros() as usize / 8 % 8)
            }
            Kind::String | Kind::Unknown => return None,
        };
        // Neighbours are joined into pairs, fours and all eight.
        let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
        Some(((fours as u32) * 10_000 + (fours >> 32) as u32, places))
    }
}

/// Python's `json` writes `NaN` and `Infinity` unless it is told not to, so real logs have them.
#[inline]
pub fn parser(text: &[u8]) -> Jiter<'_> {
    Jiter::new(text).with_allow_inf_nan()
}

/// The length of the value that `text` starts with. With `refuses_objects`, it is no object.
pub fn value_len(text: &[u8], refuses_objects: bool) -> Option<usize> {
    let first = *text.first()?;
    if first.is_ascii_whitespace() || (first == b'{' && refuses_objects) {
        return None;
    }
    let mut json = parser(text);
    json.next_skip().ok()?;
    Some(json.current_index())
}

/// The same for a string of ASCII with no escapes. Like those below, it gives up near the end of `text`.
#[inline(always)]
pub fn plain_string_len(text: &[u8]) -> Option<usize> {
    let mut rest = text.strip_prefix(b"\"")?;
    loop {
        // Looking at 32 bytes spares most strings a branch that depends on their length.
        let (window, after) = rest.split_first_chunk::<32>()?;
        let found = string_stops(window.first_chunk()?) | string_stops(window.last_chunk()?) << 16;
        if found != 0 {
            let stop = found.trailing_zeros() as usize;
            return (window[stop] == b'"').then_some(text.len() - rest.len() + stop + 1);
        }
        rest = after;
    }
}

/// The same for such a string of up to 15 bytes.
#[inline(always)]
pub fn short_string_len(text: &[u8]) -> Option<usize> {
    let window = text.strip_prefix(b"\"")?.first_chunk()?;
    let stop = string_stops(window).trailing_zeros() as usize;
    (*window.get(stop)? == b'"').then_some(stop + 2)
}

/// A bit for each byte that cannot be within a plain string.
#[inline(always)]
fn string_stops(window: &[u8; 16]) -> u32 {
    // The flip swaps the quote with the space, next to the control characters. As signed numbers, the bytes beyond
    // ASCII are below those too.
    let bytes = vector(window);
    (bytes.simd_eq(all(b'\\')) | (bytes ^ all(b'"' ^ b' ')).simd_lt(all(b'!'))).to_bitmask()
}

/// The same for a short integer with no sign.
#[inline(always)]
pub fn plain_integer_len(text: &[u8]) -> Option<usize> {
    let window = text.first_chunk()?;
    let bytes = vector(window);
    let others = non_digits(bytes);
    let len = others.trailing_zeros() as usize;
    ((others | leading_zero(bytes, others)) & 1 == 0 && !matches!(window.get(len)?, b'.' | b'e' | b'E')).then_some(len)
}

/// Its lowest bit says whether a zero comes first, and a digit next.
#[inline(always)]
fn leading_zero(bytes: i8x16, non_digits: u32) -> u32 {
    bytes.simd_eq(all(b'0')).to_bitmask() & !(non_digits >> 1)
}

#[inline(always)]
fn non_digits(bytes: i8x16) -> u32 {
    !(bytes.simd_gt(all(b'0' - 1)) & bytes.simd_lt(all(b'9' + 1))).to_bitmask()
}

/// The same for a short number with no sign and no exponent.
#[inline(always)]
pub fn plain_number_len(text: &[u8]) -> Option<usize> {
    let window = text.first_chunk::<16>()?;
    let bytes = vector(window);
    // These have a bit for each byte. A point counts only if it ends the first digits.
    let others = non_digits(bytes);
    let point = bytes.simd_eq(all(b'.')).to_bitmask() & others & others.wrapping_neg();
    let needs_digits = 1 | point << 1;
    let len = (others ^ point).trailing_zeros() as usize;
    ((others & needs_digits) | (leading_zero(bytes, others) & 1) == 0 && !matches!(window.get(len)?, b'e' | b'E'))
        .then_some(len)
}

#[inline(always)]
fn all(byte: u8) -> i8x16 {
    i8x16::splat(byte.cast_signed())
}

#[inline(always)]
pub fn vector(bytes: &[u8; 16]) -> i8x16 {
    wide::bytemuck::cast(*bytes)
}
