//! Finds the longest token that some bytes start with, unless a rare hash collision hides it.
//!
//! It is a binary search over the 32 lengths, each step a probe of a perfect hash table. The table holds the tokens,
//! and those of their prefixes that the search passes on its way to them. No step branches, so the probes of several
//! searches overlap.

use std::cmp::Reverse;
use std::hint::select_unpredictable;

use super::buckets::Buckets;
use super::spelling::Spelling;
use crate::codec::copies::MAX_TOKEN_BYTES;
use crate::codec::{CODE_BITS, CODE_COUNT};

/// Over twice the most prefixes that real tokens have, so that a free place for a bucket is found in a few tries.
const SLOT_BITS: u32 = 15;
const BUCKETS: usize = 1 << 12;
const MAX_PILOT_TRIES: u64 = 1 << 8;
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

type Window = super::lane::Ahead;

/// A prefix, in one word so that a search's whole state moves without a branch. From the top: the index of its last
/// byte, 15 bits of its hash, and the code of the longest token that it starts with.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Prefix(u32);

impl Prefix {
    const FINGERPRINT: u32 = 0x7fff << CODE_BITS;

    #[inline(always)]
    fn len(self) -> usize {
        (self.0 >> 27) as usize + 1
    }

    #[inline(always)]
    fn code(self) -> usize {
        self.0 as usize % CODE_COUNT
    }

    /// The hash of the prefix that is `STEP` bytes longer. This one stands for its own bytes, so only the new are read.
    #[inline(always)]
    fn hash_of_longer<const STEP: usize>(self, bytes: &Window) -> u64 {
        // Earlier steps were all larger, which the compiler must see to leave out a check.
        let start = ((self.len() - 1) & !(2 * STEP - 1)) + 1;
        let mut words = [0; 16];
        words[..STEP].copy_from_slice(&bytes[start..start + STEP]);
        let words = u128::from_le_bytes(words);
        let (low, high) = (words as u64, (words >> 64) as u64);
        let salt = GOLDEN_RATIO.wrapping_mul(2 * STEP as u64 + 1);
        let product = match STEP {
            16 => u128::from(low ^ salt) * u128::from((high ^ GOLDEN_RATIO).wrapping_add(u64::from(self.0) << 20)),
            8 => u128::from(low ^ salt) * u128::from(u64::from(self.0) ^ GOLDEN_RATIO),
            _ => u128::from((low << 32 | u64::from(self.0)) ^ salt) * u128::from(GOLDEN_RATIO),
        };
        (product >> 64) as u64 ^ product as u64
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Found {
    code: u16,
    /// 0 if a fingerprint has misled the search.
    len: u8,
}

#[derive(Clone, Copy, Default)]
struct Token {
    place: u16,
    len: u8,
    /// The longest other token that it starts with.
    shorter: u16,
}

#[inline(always)]
fn slot_of(hash: u64, pilot: u32) -> usize {
    ((hash >> 32) as u32).wrapping_mul(pilot) as usize >> (u32::BITS - SLOT_BITS)
}

pub(super) struct Matcher {
    /// For each bucket of hashes, the factor that sends them to slots of their own.
    pilots: Box<[u32; BUCKETS]>,
    slots: Box<[Prefix; 1 << SLOT_BITS]>,
    single_bytes: [u16; 256],
    tokens: Box<[Token; CODE_COUNT]>,
    /// The tokens end to end.
    bytes: Box<[u8; (1 << 16) + MAX_TOKEN_BYTES]>,
}

fn zeroed<T: Clone + Default, const N: usize>() -> Box<[T; N]> {
    vec![T::default(); N].try_into().unwrap_or_else(|_| unreachable!("the vector has N items"))
}

/// The indexes of `tokens` in the order of their bytes, without repeats.
fn sorted_distinct(tokens: &[Spelling]) -> impl Iterator<Item = usize> {
    // Most tokens differ within six bytes, which sort quickly as numbers with the index below them.
    let key = |(token, index): (&Spelling, u64)| u64::from_be_bytes(token.padded.as_chunks().0[0]) >> 16 << 16 | index;
    let token = |key: &mut u64| &tokens[usize::from(*key as u16)];
    let mut keys: Vec<u64> = tokens.iter().zip(0..).map(key).collect();
    keys.sort_unstable();
    for alike in keys.chunk_by_mut(|left, right| left >> 16 == right >> 16) {
        alike.sort_by_key(|&(mut key)| token(&mut key));
    }
    keys.dedup_by_key(token);
    keys.into_iter().map(|key| usize::from(key as u16))
}

impl Matcher {
    /// `tokens` are in the order of their codes. `None` unless they include every single byte, and fit in 64 KiB.
    pub fn new(tokens: &[Spelling], first_code: u16) -> Option<Self> {
        let mut matcher = Self {
            pilots: zeroed(),
            slots: zeroed(),
            single_bytes: [u16::MAX; 256],
            tokens: zeroed(),
            bytes: zeroed(),
        };
        let mut place = 0u16;
        for (code, token) in (first_code..).zip(tokens) {
            matcher.tokens[usize::from(code)] = Token { place, len: token.len() as u8, shorter: code };
            matcher.bytes[place.into()..][..MAX_TOKEN_BYTES].copy_from_slice(&token.padded);
            place = place.checked_add(token.len() as u16)?;
        }
        // In this order, a token's prefixes that are tokens too come before it, and are still on the stack.
        let (mut stack, mut prefixes) = (Vec::<u16>::new(), Vec::with_capacity(3 * tokens.len()));
        let (mut bytes, mut last_hashes): (Window, _) = ([0; _], [0; MAX_TOKEN_BYTES]);
        for index in sorted_distinct(tokens) {
            let (len, code) = (tokens[index].len(), first_code + index as u16);
            bytes[..MAX_TOKEN_BYTES].copy_from_slice(&tokens[index].padded);
            while stack.pop_if(|earlier| !matcher.spells(matcher.tokens[usize::from(*earlier)], &bytes)).is_some() {}
            if len == 1 {
                matcher.single_bytes[usize::from(bytes[0])] = code;
            } else {
                matcher.tokens[usize::from(code)].shorter = *stack.last()?;
            }
            stack.push(code);
            let mut prefix = Prefix(matcher.single_bytes[usize::from(bytes[0])].into());
            let last_bytes = len - 1;
            let mut pass = |step: usize, hash: fn(Prefix, &Window) -> u64| {
                if last_bytes & step != 0 {
                    let (hash, last) = (hash(prefix, &bytes), prefix.len() - 1 + step);
                    let fits = |&&code: &&u16| usize::from(matcher.tokens[usize::from(code)].len) <= last + 1;
                    let longest = stack.iter().rfind(fits)?;
                    prefix = Prefix((last as u32) << 27 | hash as u32 & Prefix::FINGERPRINT | u32::from(*longest));
                    // Tokens that share a prefix come in a row.
                    if std::mem::replace(&mut last_hashes[last], hash) != hash {
                        prefixes.push((hash, prefix));
                    }
                }
                Some(())
            };
            pass(16, Prefix::hash_of_longer::<16>)?;
            pass(8, Prefix::hash_of_longer::<8>)?;
            pass(4, Prefix::hash_of_longer::<4>)?;
            pass(2, Prefix::hash_of_longer::<2>)?;
            pass(1, Prefix::hash_of_longer::<1>)?;
        }
        matcher.place(&prefixes);
        (!matcher.single_bytes.contains(&u16::MAX)).then_some(matcher)
    }

    /// A bucket that no pilot suits is left out, which costs only compression.
    fn place(&mut self, prefixes: &[(u64, Prefix)]) {
        let by_bucket = Buckets::new(prefixes.iter().map(|&prefix| (prefix.0 as usize % BUCKETS, prefix)), BUCKETS);
        let mut buckets: Vec<_> = by_bucket.iter().filter(|bucket| !bucket.is_empty()).collect();
        buckets.sort_unstable_by_key(|bucket| Reverse(bucket.len()));
        let mut is_taken = vec![false; self.slots.len()];
        for bucket in buckets {
            for pilot in (1..MAX_PILOT_TRIES).map(|attempt| (attempt.wrapping_mul(GOLDEN_RATIO) >> 32) as u32 | 1) {
                let slots = || bucket.iter().map(|&(hash, _)| slot_of(hash, pilot));
                let placed = slots().take_while(|&slot| !std::mem::replace(&mut is_taken[slot], true)).count();
                if placed < bucket.len() {
                    slots().take(placed).for_each(|slot| is_taken[slot] = false);
                    continue;
                }
                self.pilots[bucket[0].0 as usize % BUCKETS] = pilot;
                for (index, &(_, prefix)) in slots().zip(bucket) {
                    self.slots[index] = prefix;
                }
                break;
            }
        }
    }

    /// Whether `bytes` start with the token. Fingerprints can mislead, so no code is written without this.
    #[inline(always)]
    fn spells(&self, token: Token, bytes: &Window) -> bool {
        static MASKS: [[u8; MAX_TOKEN_BYTES]; 2] = [[0xff; _], [0; _]];
        let mask = &MASKS.as_flattened()[MAX_TOKEN_BYTES.wrapping_sub(token.len.into()) % MAX_TOKEN_BYTES..];
        let own = &self.bytes[token.place.into()..];
        let word = |bytes: &[u8], index: usize| u64::from_le_bytes(bytes.as_chunks().0[index]);
        (0..4).fold(0, |misses, index| misses | (word(own, index) ^ word(bytes, index)) & word(mask, index)) == 0
    }

    #[inline(always)]
    fn step<const STEP: usize, const N: usize>(&self, found: &mut [Prefix; N], windows: &[&Window; N]) {
        for (found, bytes) in found.iter_mut().zip(windows) {
            let hash = found.hash_of_longer::<STEP>(bytes);
            let longer = self.slots[slot_of(hash, self.pilots[hash as usize % BUCKETS])];
            *found = select_unpredictable((longer.0 ^ hash as u32) & Prefix::FINGERPRINT == 0, longer, *found);
        }
    }

    /// Each window's longest token. [`Self::fit`] completes each search.
    #[inline(always)]
    pub fn search<const N: usize>(&self, windows: &[&Window; N]) -> [Found; N] {
        let mut found = windows.map(|bytes| Prefix(self.single_bytes[usize::from(bytes[0])].into()));
        self.step::<16, N>(&mut found, windows);
        self.step::<8, N>(&mut found, windows);
        self.step::<4, N>(&mut found, windows);
        self.step::<2, N>(&mut found, windows);
        self.step::<1, N>(&mut found, windows);
        let mut checked = [Found::default(); N];
        for ((checked, found), bytes) in checked.iter_mut().zip(found).zip(windows) {
            let token = self.tokens[found.code()];
            *checked = Found { code: found.code() as u16, len: token.len * u8::from(self.spells(token, bytes)) };
        }
        checked
    }

    /// The code and the length of the longest token of at most `max_len` bytes, which is not 0.
    #[inline(always)]
    pub fn fit(&self, Found { code, len }: Found, bytes: &Window, max_len: usize) -> (u16, usize) {
        if usize::from(len).wrapping_sub(1) < max_len {
            return (code, len.into());
        }
        self.shorter_token(self.tokens[usize::from(code)], bytes, max_len)
    }

    /// For when the search has run past its record or been misled.
    #[inline(never)]
    fn shorter_token(&self, mut token: Token, bytes: &Window, max_len: usize) -> (u16, usize) {
        while token.len > 1 {
            let code = token.shorter;
            token = self.tokens[usize::from(code)];
            if usize::from(token.len) <= max_len && self.spells(token, bytes) {
                return (code, token.len.into());
            }
        }
        (self.single_bytes[usize::from(bytes[0])], 1)
    }
}
