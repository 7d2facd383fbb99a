//! Finds the tokens that spell a sample in the fewest bytes, their own included.
//!
//! Each round parses some of the sample as the encoder would, adds the commonest pairs of tokens, and drops the tokens
//! that do not pay. Early rounds only need to find what is common, so they take less of the sample.

use super::Limits;
use super::buckets::Buckets;
use super::lane::Plan;
use super::matcher::Matcher;
use super::parser::Parser;
use super::spelling::Spelling;
use crate::codec::copies::has_operand;
use crate::codec::schedule::Trial;
use crate::codec::{BundleView, CODE_COUNT};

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
    pub parser: &'a mut Parser,
}

impl Trainer<'_> {
    /// Improves on `known` tokens, if there are any. The result is sorted by length.
    pub fn train(&mut self, known: &[Spelling]) -> Vec<Spelling> {
        let mut tokens: Vec<Spelling> = known.iter().filter(|token| token.len() > 1).copied().collect();
        let rounds = match (tokens.is_empty(), self.trial.is_thorough) {
            (true, _) => ROUNDS_FROM_NOTHING,
            (false, true) => THOROUGH_ROUNDS,
            (false, false) => QUICK_ROUNDS,
        };
        let least_share = MIN_ROUND_BYTES as f64 / self.sample.content().len() as f64;
        for rounds_left in (0..rounds).rev() {
            let share = GROWTH.powi(-rounds_left).max(least_share);
            let part = self.sample.slice(0..self.sample.count.min((self.sample.count as f64 * share).ceil() as usize));
            let candidates = self.weigh(tokens, part, rounds_left > 0);
            tokens = self.select(candidates, rounds_left == 0);
        }
        tokens.extend(single_bytes());
        tokens.sort_by_key(|token| token.len());
        tokens
    }

    /// What each of `tokens`, and each common pair of them, would save in `part`.
    fn weigh(&mut self, mut tokens: Vec<Spelling>, part: BundleView<'_>, with_pairs: bool) -> Vec<Candidate> {
        tokens.extend(single_bytes());
        let matcher = Matcher::new(&tokens, self.limits.first_code).expect("every byte is a token");
        self.parser.parse(&matcher, part, self.plan);

        let (mut uses, mut pairs) = (vec![0u32; CODE_COUNT], Vec::new());
        for block in self.parser.blocks() {
            // Where there are operations, each record starts with one, so no pair reaches across groups.
            let ends = if self.plan.has_operations { &block.ends[block.ends.len() - 1..] } else { block.ends };
            let mut start = 0;
            for &end in ends {
                self.count(&block.codes[start..end.into()], &mut uses, &mut pairs);
                start = end.into();
            }
        }

        let byte_cost = part.content().len() as f32 / self.trial.expected_bytes as f32;
        let gain = |uses: f32, len: usize| uses * CODE_BYTES - len as f32 * byte_cost;
        let mut joined = Vec::new();
        if with_pairs {
            count_pairs(&pairs, |first, second, count| {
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

        for (bytes, uses) in tokens.into_iter().zip(uses).filter(|(bytes, _)| bytes.len() > 1) {
            candidates.push(Candidate { gain: gain(uses as f32 - LUCKY_USES, bytes.len()), bytes });
        }
        candidates
    }

    /// Adds up the uses of the tokens in `codes`, and lists their pairs, with no branch on what a code is.
    fn count(&self, codes: &[u16], uses: &mut [u32], pairs: &mut Vec<(u16, u16)>) {
        let (first_code, mut listed) = (self.limits.first_code, pairs.len());
        pairs.resize(listed + codes.len(), (0, 0));
        let (mut previous, mut follows_token, mut is_operand) = (0, false, false);
        for &code in codes {
            let (token, is_token) = (code.saturating_sub(first_code), (code >= first_code) & !is_operand);
            uses[usize::from(token)] += u32::from(is_token);
            pairs[listed] = (previous, token);
            listed += usize::from(follows_token & is_token);
            (previous, follows_token, is_operand) = (token, is_token, (code < first_code) & has_operand(code));
        }
        pairs.truncate(listed);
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

/// Tells `visit` of each pair that occurs more than once, and how often it does.
fn count_pairs(pairs: &[(u16, u16)], mut visit: impl FnMut(usize, usize, u32)) {
    let by_first = Buckets::new(pairs.iter().map(|&(first, second)| (first.into(), second)), CODE_COUNT);
    let mut counts = vec![0; CODE_COUNT];
    for (first, seconds) in by_first.iter().enumerate() {
        seconds.iter().for_each(|&second| counts[usize::from(second)] += 1);
        for &second in seconds {
            let count = std::mem::take(&mut counts[usize::from(second)]);
            if count > 1 {
                visit(first, second.into(), count);
            }
        }
    }
}
