//! The encoding side of both formats' dictionaries: training one, and spelling records with it.

mod buckets;
mod lane;
mod matcher;
mod parser;
mod pool;
mod spelling;
mod tally;
mod trainer;

pub(super) use lane::ParsedBlock;
use lane::Plan;
use matcher::Matcher;
pub(super) use parser::Parser;
use spelling::Spelling;
use trainer::Trainer;

use super::copies::{self, CopyDictionary};
use super::schedule::Trial;
use super::tokens::{self, TokenDictionary};
use super::{BundleView, Dictionary};
use crate::format::{Encoding, FrameHeader, Version};

pub(super) const BLOCK_BYTES: usize = 4 << 10;
/// Each lane ends with a block that is not full, so a lane should have several, unless they are never stored.
const LANE_BYTES: usize = 48 << 10;
const TRIAL_LANE_BYTES: usize = 4 << 10;

/// What a format's dictionaries can hold.
#[derive(Clone, Copy)]
struct Limits {
    first_code: u16,
    max_token_bytes: usize,
    /// Tokens of one length take their codes so many at a time.
    row_codes: usize,
}

impl Limits {
    /// Of all the tokens. It leaves room in 64 KiB for what the unused codes of each length's last row spell.
    const MAX_BYTES: usize = 56 << 10;

    fn of(version: Version) -> Self {
        match version {
            Version::One => Self { first_code: 0, max_token_bytes: tokens::MAX_TOKEN_BYTES, row_codes: 1 },
            Version::Two => Self {
                first_code: copies::FIRST_TOKEN,
                max_token_bytes: copies::MAX_TOKEN_BYTES,
                row_codes: CopyDictionary::ROW_CODES,
            },
        }
    }
}

/// How many times the space of LZ4 tokens may take. They read several times faster at random, and in format 1 they have
/// no copies to keep up with.
pub(super) fn premium(version: Version) -> f64 {
    if version == Version::One { 2.5 } else { 1.0 }
}

/// How a bundle is expected to compress, and how to group its records.
#[derive(Clone, Copy)]
pub(crate) struct Grouping {
    /// What a group should take when it is stored. Larger groups compress better, and make a `get` decode more.
    pub group_bytes: usize,
    /// Stored bytes per byte of records.
    pub cost: f64,
}

impl Grouping {
    /// For blocks that are only measured.
    fn trial_plan(self, version: Version) -> Plan {
        Plan { lane_bytes: TRIAL_LANE_BYTES, ..self.plan(version, BLOCK_BYTES) }
    }

    fn plan(self, version: Version, block_bytes: usize) -> Plan {
        let has_operations = version != Version::One;
        Plan {
            has_operations,
            has_literals: has_operations,
            lane_bytes: LANE_BYTES,
            block_bytes,
            group_bytes: self.group_bytes,
            cost: self.cost,
        }
    }
}

/// A dictionary that is ready to encode with.
pub(crate) struct Tokenizer {
    version: Version,
    tokens: Vec<Spelling>,
    matcher: Matcher,
    dictionary: Dictionary<'static>,
}

impl Tokenizer {
    /// `None` if the dictionary is not of the kind that `version` writes, or cannot spell every record.
    pub fn new(dictionary: Dictionary<'static>, version: Version) -> Option<Self> {
        let suits = matches!(dictionary, Dictionary::Tokens(_)) == (version == Version::One);
        let tokens: Vec<_> = suits.then(|| dictionary.token_list().into_iter().map(Spelling::new).collect())?;
        let matcher = Matcher::new(&tokens, Limits::of(version).first_code)?;
        Some(Self { version, tokens, matcher, dictionary })
    }

    /// Trains on a sample, any start of which must be as good as the whole, and from `earlier` if there is one.
    pub(super) fn train(
        version: Version,
        sample: BundleView<'_>,
        grouping: Grouping,
        trial: Trial,
        earlier: Option<&Self>,
        threads: usize,
    ) -> Self {
        let plan = Plan { has_literals: false, ..grouping.trial_plan(version) };
        let known = earlier.map_or(&[][..], |earlier| &earlier.tokens);
        let tokens = Trainer { limits: Limits::of(version), plan, sample, trial, threads }.train(known);
        let tokens: Vec<&[u8]> = tokens.iter().map(|token| &token[..]).collect();
        let dictionary = match version {
            Version::One => Dictionary::Tokens(TokenDictionary::encode(&tokens).into()),
            Version::Two => Dictionary::Copies(CopyDictionary::encode(&tokens).into()),
        };
        Self::new(dictionary, version).expect("a trained dictionary has every byte")
    }

    /// Of its blocks.
    pub fn encoding(&self) -> Encoding {
        if self.version == Version::One { Encoding::Tokens } else { Encoding::Copies }
    }

    pub(super) fn premium(&self) -> f64 {
        premium(self.version)
    }

    /// The dictionary's frame.
    pub fn frame(&self) -> (FrameHeader, &[u8]) {
        (FrameHeader::dictionary(self.encoding(), self.tokens.len()), self.dictionary.payload())
    }

    /// Leaves the bundle's blocks in `parser`. No record may be longer than [`MAX_RECORD_BYTES`].
    pub(super) fn parse(&self, bundle: BundleView<'_>, grouping: Grouping, block_bytes: usize, parser: &mut Parser) {
        parser.parse(&self.matcher, bundle, grouping.plan(self.version, block_bytes));
    }

    /// The stored bytes that each byte of `sample` takes.
    pub(super) fn cost(&self, sample: BundleView<'_>, grouping: Grouping, parser: &mut Parser) -> f64 {
        parser.parse(&self.matcher, sample, grouping.trial_plan(self.version));
        parser.stored_len() as f64 / sample.content().len().max(1) as f64
    }
}

pub(super) const MAX_RECORD_BYTES: usize = copies::MAX_BLOCK_LEN;

#[cfg(test)]
mod tests;
