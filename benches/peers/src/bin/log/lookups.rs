//! Reads of uniformly random record numbers, and the check of what they returned.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use peers::{Corpus, Digest};
use serde::{Deserialize, Serialize};

use crate::stores::View;

pub const BATCH: usize = 1024;

/// A turn of random reads. The seed fixes the numbers; a new one each round keeps caches from learning them.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Lookups {
    pub seed: u64,
    pub records: u64,
    pub batched: bool,
    pub until: Until,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Until {
    Count(usize),
    /// Contestants differ several hundredfold in speed, so no one count suits them all.
    Elapsed(Duration),
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    pub count: usize,
    seconds: f64,
    digest: u64,
}

impl Lookups {
    pub fn new(corpus: &Corpus, seed: usize, until: Until) -> Self {
        Self { seed: seed as u64, records: corpus.records(), batched: false, until }
    }

    fn numbers(self) -> impl Iterator<Item = u64> {
        let mut rng = fastrand::Rng::with_seed(self.seed);
        std::iter::repeat_with(move || rng.u64(..self.records))
    }

    pub fn run(self, view: &mut dyn View) -> Result<Outcome> {
        let (limit, turn) = match self.until {
            Until::Count(count) => (count, Duration::MAX),
            Until::Elapsed(turn) => (usize::MAX, turn),
        };
        let (mut numbers, mut buffer) = (self.numbers(), [0; BATCH]);
        let (mut count, mut digest) = (0, Digest::default());
        let start = Instant::now();
        loop {
            let batch = &mut buffer[..BATCH.min(limit - count)];
            batch.iter_mut().zip(&mut numbers).for_each(|(slot, number)| *slot = number);
            if self.batched {
                view.get_many(batch, &mut digest)?;
            } else {
                view.get_each(batch, &mut digest)?;
            }
            count += batch.len();
            let elapsed = start.elapsed();
            if count == limit || elapsed >= turn {
                return Ok(Outcome { count, seconds: elapsed.as_secs_f64(), digest: digest.0 });
            }
        }
    }

    pub fn check(self, outcome: &Outcome, corpus: &Corpus) -> Result<()> {
        let expected = corpus.digest(self.numbers().take(outcome.count));
        ensure!(outcome.digest == expected.0, "random reads returned other bytes than were stored");
        Ok(())
    }

    /// Runs and checks the reads, and gives records a second.
    pub fn rate(self, view: &mut dyn View, corpus: &Corpus) -> Result<f64> {
        let outcome = self.run(view)?;
        self.check(&outcome, corpus)?;
        Ok(outcome.count as f64 / outcome.seconds)
    }
}

/// Brings a view to its steady state: every record read once, then every inner node that random reads pass.
pub fn warm_up(view: &mut dyn View, records: u64, turn: Duration) -> Result<()> {
    view.scan()?;
    Lookups { seed: fastrand::u64(..), records, batched: false, until: Until::Elapsed(turn) }.run(view)?;
    Ok(())
}
