//! Chooses each bundle's method. For [`Codec::Auto`] that means deciding when to train a dictionary and when to use it.
//!
//! Costs here are stored bytes per byte of records.

use std::collections::VecDeque;
use std::sync::Arc;

use super::encode::END_BYTES;
use super::sample::{add_sample, looks_random};
use super::schedule::{Schedule, Trial};
use super::tokenizer::{self, Grouping, Parser};
use super::{Bundle, BundleView, Codec, EncodedBundle, Encoder, Method, Tokenizer};
use crate::error::ErrorKind;
use crate::format::Version;

/// Less than this trains a poor dictionary, and cannot pay for storing it.
pub(crate) const MIN_REVIEW_BYTES: usize = 128 << 10;
/// Small pieces from all over the data teach a dictionary what lasts.
const TRAINING_PIECE_BYTES: usize = 600;
const THOROUGH_TRAINING_BYTES: usize = 1536 << 10;
const QUICK_TRAINING_BYTES: usize = 400 << 10;
const HISTORY_BUNDLES: usize = 16;
const HISTORY_SAMPLE_BYTES: usize = 48 << 10;
const PROBE_BYTES: usize = 32 << 10;
const PROBE_PIECE_BYTES: usize = 2500;
/// LZ4 gains more from long pieces than tokens do, so a close race is run again on pieces as long as its blocks.
const CLOSE_RACE: f64 = 0.7;
const LONG_PIECE_BYTES: usize = 16 << 10;

/// A new dictionary must win by this factor, its own size included: fewer dictionaries stay in the processor's cache.
const REPLACEMENT_GAIN: f64 = 1.04;
/// Records that are in the file already only hint at those to come. So a dictionary for those is judged on the last
/// part, which it has not seen, and must beat LZ4 by this factor.
const HELD_BACK_PARTS: usize = 4;
const FORESIGHT_GAIN: f64 = 1.2;
const MAX_TOKEN_COST: f64 = 0.85;
/// Larger groups are tried in turn on data that LZ4 would otherwise store in less.
const GROUP_BYTES: [usize; 3] = [64, 192, 576];

/// Where the records under review stand in a writer's input.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outlook {
    MoreFollow,
    /// They end a transaction.
    Last,
    /// They are in the file already, and stand for the small commits to come.
    Past,
}

pub(crate) struct Planner {
    codec: Codec,
    zstd_level: i32,
    version: Version,
    tokenizer: Option<Arc<Tokenizer>>,
    /// `None` while the dictionary is not in use.
    grouping: Option<Grouping>,
    schedule: Schedule,
    /// Samples of the bundles since the data last changed sharply, newest last.
    history: VecDeque<Bundle>,
    parser: Parser,
    pub training_threads: usize,
}

/// A sample to measure on, and what LZ4 makes of it.
struct Probe {
    records: Bundle,
    lz4_cost: f64,
}

impl Probe {
    fn new(bundle: BundleView<'_>, budget: usize, piece_bytes: usize) -> Result<Self, ErrorKind> {
        let (mut records, mut encoded) = (Bundle::default(), EncodedBundle::default());
        add_sample(bundle, budget, piece_bytes, &mut records)?;
        Encoder::new(None).encode(records.view(), &Method::Lz4, &mut encoded)?;
        Ok(Self { lz4_cost: encoded.payloads.len() as f64 / records.bytes.len().max(1) as f64, records })
    }
}

impl Planner {
    pub fn new(codec: Codec, zstd_level: i32, version: Version) -> Self {
        Self {
            codec,
            zstd_level,
            version,
            tokenizer: None,
            grouping: None,
            schedule: Schedule::default(),
            history: VecDeque::new(),
            parser: Parser::default(),
            training_threads: 1,
        }
    }

    pub fn trains(&self) -> bool {
        self.codec == Codec::Auto
    }

    /// The method last chosen.
    pub fn method(&self) -> Method {
        match (self.codec, self.tokenizer.clone().zip(self.grouping)) {
            (Codec::None, _) => Method::Raw,
            (Codec::Zstd, _) => Method::Zstd(self.zstd_level),
            (Codec::Auto, Some((tokenizer, grouping))) => Method::Tokens(tokenizer, grouping),
            (Codec::Auto | Codec::Lz4, _) => Method::Lz4,
        }
    }

    /// Goes on with another writer's dictionary, which has had about this cost.
    pub fn take_up(&mut self, tokenizer: Arc<Tokenizer>, cost: f64, schedule: Schedule) {
        self.schedule = schedule;
        self.tokenizer = Some(tokenizer);
        self.grouping = Some(Grouping { group_bytes: GROUP_BYTES[0], cost });
    }

    /// The method for records like these, which stand for `stream_bytes` of the writer's input.
    pub fn review(
        &mut self,
        bundle: BundleView<'_>,
        stream_bytes: usize,
        outlook: Outlook,
    ) -> Result<Method, ErrorKind> {
        if looks_random(bundle.content()) {
            return Ok(Method::Raw);
        }
        let is_past = outlook == Outlook::Past;
        let split = bundle.count - bundle.count / HELD_BACK_PARTS;
        let (taught, bundle) = if is_past && split < bundle.count {
            (bundle.slice(0..split), bundle.slice(split..bundle.count))
        } else {
            (bundle, bundle)
        };
        let probe = Probe::new(bundle, PROBE_BYTES, PROBE_PIECE_BYTES)?;
        // Each record takes a code or an end, which short records of one length are better without.
        let ends_cost = (bundle.count * END_BYTES) as f64 / bundle.content().len() as f64;
        let plain_cost = if bundle.offsets.is_empty() { 1.0 } else { 1.0 + ends_cost };
        let (max_cost, premium) = (MAX_TOKEN_COST * plain_cost, tokenizer::premium(self.version));
        if ends_cost * 0.75 >= max_cost.min(probe.lz4_cost * premium) {
            self.grouping = None;
            return Ok(self.method());
        }

        let guess = self.grouping.map_or(probe.lz4_cost / 2.0, |grouping| grouping.cost);
        let guess = Grouping { group_bytes: GROUP_BYTES[0], cost: guess };
        let mut cost = self.cost(&probe, guess);
        if let Some(trial) = self.schedule.review(stream_bytes, cost, probe.lz4_cost * premium) {
            let expected_bytes = if outlook == Outlook::Last { stream_bytes * 3 / 2 } else { trial.expected_bytes };
            let candidate = self.train(taught, guess, Trial { expected_bytes, ..trial })?;
            let candidate_cost = candidate.cost(probe.records.view(), guess, &mut self.parser);
            let full_cost = candidate_cost + candidate.frame().1.len() as f64 / expected_bytes as f64;
            let beats_lz4 = !is_past || full_cost * FORESIGHT_GAIN < probe.lz4_cost;
            let has_won =
                candidate_cost < max_cost && beats_lz4 && cost.is_none_or(|cost| full_cost * REPLACEMENT_GAIN < cost);
            if has_won {
                self.tokenizer = Some(Arc::new(candidate));
                cost = Some(candidate_cost);
            }
            self.schedule.note_trial(has_won, cost, probe.lz4_cost * premium);
        }
        self.grouping = match cost.filter(|&cost| cost < max_cost) {
            Some(cost) if cost > probe.lz4_cost * premium * CLOSE_RACE => self.grouping_that_beats_lz4(bundle, cost)?,
            cost => cost.map(|cost| Grouping { cost, ..guess }),
        };

        if self.history.len() == HISTORY_BUNDLES {
            self.history.pop_front();
        }
        let mut sample = Bundle::default();
        add_sample(bundle, HISTORY_SAMPLE_BYTES, TRAINING_PIECE_BYTES, &mut sample)?;
        self.history.push_back(sample);
        Ok(self.method())
    }

    fn cost(&mut self, probe: &Probe, grouping: Grouping) -> Option<f64> {
        Some(self.tokenizer.as_ref()?.cost(probe.records.view(), grouping, &mut self.parser))
    }

    fn grouping_that_beats_lz4(&mut self, bundle: BundleView<'_>, cost: f64) -> Result<Option<Grouping>, ErrorKind> {
        let probe = Probe::new(bundle, 4 * LONG_PIECE_BYTES, LONG_PIECE_BYTES)?;
        let limit = probe.lz4_cost * tokenizer::premium(self.version);
        let mut groupings = GROUP_BYTES.into_iter().map(|group_bytes| Grouping { group_bytes, cost });
        Ok(groupings.find(|&grouping| self.cost(&probe, grouping).is_some_and(|cost| cost < limit)))
    }

    fn train(&mut self, bundle: BundleView<'_>, grouping: Grouping, trial: Trial) -> Result<Tokenizer, ErrorKind> {
        if trial.is_other_data {
            self.history.clear();
        }
        let (mut material, mut sample) = (Bundle::default(), Bundle::default());
        let training_bytes = if trial.is_thorough { THOROUGH_TRAINING_BYTES } else { QUICK_TRAINING_BYTES };
        let past_bytes: usize = self.history.iter().map(|sample| sample.bytes.len()).sum();
        let fresh_bytes = training_bytes.saturating_sub(past_bytes).max(training_bytes / 2);
        add_sample(bundle, fresh_bytes, TRAINING_PIECE_BYTES, &mut material)?;
        self.history.iter().flat_map(|sample| sample.view().records()).try_for_each(|record| material.push(record))?;
        add_sample(material.view(), training_bytes, TRAINING_PIECE_BYTES, &mut sample)?;
        let earlier = self.tokenizer.as_deref();
        Ok(Tokenizer::train(self.version, sample.view(), grouping, trial, earlier, self.training_threads))
    }
}
