//! Finds the tokens that spell a sample in the fewest bytes, their own included.
//!
//! Each round parses some of the sample as the encoder would, adds the commonest pairs of tokens, and drops the tokens
//! that do not pay. Early rounds only need to find what is common, so they take less of the sample.

use super::Limits;
use super::lane::Plan;
use super::matcher::Matcher;
use super::spelling::Spelling;
use super::tally::{Tally, count_pairs};
use crate::codec::schedule::Trial;
use crate::codec::{BundleView, CODE_COUNT};
use crate::parallel::in_parallel;

const CODE_BYTES: f32 = 1.5;
const ROUNDS_FROM_NOTHING: i32 = 12;
const THOROUGH_ROUNDS: i32 = 8;
const QUICK_ROUNDS: i32 = 5;
/// Each round takes so many times more of the sample than the one before.
const GROWTH: f64 = 1.5;
const MIN_ROUND_BYTES: usize = 24 << 10;
const PAIRS_PER_ROUND: usize = 1000;
/// A token's uses in the sample overstate those in other data by about this.
const LUCKY_USES: f32 = 0.3;
/// A round's part is parsed in shares, which threads take. They do not depend on the number of threads, so neither does
/// the dictionary.
const MAX_SHARES: usize = 4;
const MIN_SHARE_BYTES: usize = 32 << 10;

struct Candidate {
    bytes: Spelling,
    /// The bytes that it saves in the sample.
    gain: f32,
}

pub(super) struct Trainer<'a> {
    pub limits: Limits,
    pub plan: Plan,
    /// Any start of it must be as good a sample as the whole.
    pub sample: BundleView<'a>,
    pub trial: Trial,
    pub threads: usize,
}

impl Trainer<'_> {
    /// Improves on `known` tokens, if there are any. The result is sorted by length.
    pub fn train(&self, known: &[Spelling]) -> Vec<Spelling> {
        let mut tokens: Vec<Spelling> = known.iter().filter(|token| token.len() > 1).copied().collect();
        let rounds = match (tokens.is_empty(), self.trial.is_thorough) {
            (true, _) => ROUNDS_FROM_NOTHING,
            (false, true) => THOROUGH_ROUNDS,
            (false, false) => QUICK_ROUNDS,
        };
        let mut tallies = Default::default();
        let least_share = MIN_ROUND_BYTES as f64 / self.sample.content().len() as f64;
        for rounds_left in (0..rounds).rev() {
            let share = GROWTH.powi(-rounds_left).max(least_share);
            let part = self.sample.slice(0..self.sample.count.min((self.sample.count as f64 * share).ceil() as usize));
            let candidates = self.weigh(tokens, part, rounds_left > 0, &mut tallies);
            tokens = self.select(candidates, rounds_left == 0);
        }
        tokens.extend(single_bytes());
        tokens.sort_by_key(|token| token.len());
        tokens
    }

    /// What each of `tokens`, and each common pair of them, would save in `part`.
    fn weigh(
        &self,
        mut tokens: Vec<Spelling>,
        part: BundleView<'_>,
        with_pairs: bool,
        tallies: &mut [Tally; MAX_SHARES],
    ) -> Vec<Candidate> {
        tokens.extend(single_bytes());
        let first_code = self.limits.first_code;
        let matcher = Matcher::new(&tokens, first_code).expect("every byte is a token");
        let shares = 1 << (part.content().len() / MIN_SHARE_BYTES).clamp(1, MAX_SHARES).ilog2();
        let tallies = &mut tallies[..shares];
        let count = |(index, tally): (usize, &mut Tally)| {
            let share = part.slice(part.count * index / shares..part.count * (index + 1) / shares);
            tally.count(&matcher, first_code, share, self.plan);
        };
        in_parallel(self.threads.min(shares), tallies.iter_mut().enumerate(), || count, |done| done.for_each(drop));

        let byte_cost = part.content().len() as f32 / self.trial.expected_bytes as f32;
        let gain = |uses: f32, len: usize| uses * CODE_BYTES - len as f32 * byte_cost;
        let mut joined = Vec::new();
        if with_pairs {
            count_pairs(tallies, |first, second, count| {
                let len = tokens[first].len() + tokens[second].len();
                let gain = gain(count as f32, len);
                if len <= self.limits.max_token_bytes && gain > 0.0 {
                    joined.push((gain, first, second));
                }
            });
        }
        if joined.len() > PAIRS_PER_ROUND {
            joined.select_nth_unstable_by(PAIRS_PER_ROUND, |left, right| right.0.total_cmp(&left.0));
        }
        // Should two pairs spell the same, one goes unused in the next round, and is dropped.
        let join = |(gain, first, second): (_, usize, usize)| Candidate {
            bytes: tokens[first].followed_by(&tokens[second]),
            gain,
        };
        let mut candidates: Vec<Candidate> = joined.into_iter().take(PAIRS_PER_ROUND).map(join).collect();

        for (token, bytes) in tokens.into_iter().enumerate().filter(|(_, bytes)| bytes.len() > 1) {
            let uses: u32 = tallies.iter().map(|tally| tally.uses[token]).sum();
            candidates.push(Candidate { gain: gain(uses as f32 - LUCKY_USES, bytes.len()), bytes });
        }
        candidates
    }

    /// The best candidates that fit the format beside the single bytes.
    fn select(&self, mut candidates: Vec<Candidate>, is_last: bool) -> Vec<Spelling> {
        candidates.retain(|candidate| candidate.gain > 0.0);
        // Positive numbers order as their bits do, and small keys sort faster than candidates.
        candidates.sort_by_cached_key(|candidate| !candidate.gain.to_bits());
        let row_codes = if is_last { self.limits.row_codes } else { 1 };
        let mut codes_left = CODE_COUNT - usize::from(self.limits.first_code) - 256;
        let mut bytes_left = Limits::MAX_BYTES - 256;
        let mut counts = vec![0usize; self.limits.max_token_bytes + 1];
        let fitting = candidates.into_iter().map(|candidate| candidate.bytes).filter(|token| {
            let codes = if counts[token.len()].is_multiple_of(row_codes) { row_codes } else { 0 };
            let fits = codes <= codes_left && token.len() <= bytes_left;
            if fits {
                counts[token.len()] += 1;
                codes_left -= codes;
                bytes_left -= token.len();
            }
            fits
        });
        fitting.collect()
    }
}

fn single_bytes() -> impl Iterator<Item = Spelling> {
    (0..=u8::MAX).map(|byte| Spelling::new(&[byte]))
}
