//! Counts the tokens, and the pairs of them, that spell some records.

use super::buckets::Buckets;
use super::lane::Plan;
use super::matcher::Matcher;
use super::parser::Parser;
use crate::codec::copies::has_operand;
use crate::codec::{BundleView, CODE_COUNT};

/// Tokens are numbered from 0 here, whatever their first code.
#[derive(Default)]
pub(super) struct Tally {
    pub uses: Vec<u32>,
    pairs: Vec<(u16, u16)>,
    parser: Parser,
}

impl Tally {
    /// Replaces the counts with those of `records`.
    pub fn count(&mut self, matcher: &Matcher, first_code: u16, records: BundleView<'_>, plan: Plan) {
        let Self { uses, pairs, parser } = self;
        parser.parse(matcher, records, plan);
        uses.clear();
        uses.resize(CODE_COUNT, 0);
        pairs.clear();
        for block in parser.blocks() {
            // Where there are operations, each record starts with one, so no pair reaches across groups.
            let ends = if plan.has_operations { &block.ends[block.ends.len() - 1..] } else { block.ends };
            let mut start = 0;
            for &end in ends {
                add_codes(&block.codes[start..end.into()], first_code, uses, pairs);
                start = end.into();
            }
        }
    }
}

/// Adds up the uses of the tokens in `codes`, and lists their pairs, with no branch on what a code is.
fn add_codes(codes: &[u16], first_code: u16, uses: &mut [u32], pairs: &mut Vec<(u16, u16)>) {
    let mut listed = pairs.len();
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

/// Tells `visit` of each pair that occurs more than once in all the tallies, and how often it does.
pub(super) fn count_pairs(tallies: &[Tally], mut visit: impl FnMut(usize, usize, u32)) {
    let pairs = tallies.iter().flat_map(|tally| &tally.pairs);
    let by_first = Buckets::new(pairs.map(|&(first, second)| (first.into(), second)), CODE_COUNT);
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
