//! Timing, in rounds that take the contestants in turn so that a noisy moment hits them all.

use std::time::Instant;

use anyhow::Result;

/// Runs `work`, and gives its result and the seconds that it took.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let start = Instant::now();
    let result = work()?;
    Ok((result, start.elapsed().as_secs_f64()))
}

/// One figure of one contestant, from every round.
#[derive(Clone, Debug, Default)]
pub struct Samples(Vec<f64>);

impl Samples {
    pub fn push(&mut self, sample: f64) {
        self.0.push(sample);
    }

    pub fn mean(&self) -> f64 {
        self.0.iter().sum::<f64>() / self.0.len() as f64
    }

    pub fn median(&self) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        f64::midpoint(sorted[(sorted.len() - 1) / 2], sorted[sorted.len() / 2])
    }

    /// From the lowest sample to the highest, as a percentage of the median.
    pub fn spread(&self) -> f64 {
        let lowest = self.0.iter().copied().fold(f64::INFINITY, f64::min);
        let highest = self.0.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        100.0 * (highest - lowest) / self.median()
    }
}

/// Calls `measure(contestant, round)` for every contestant in each round; another goes first each time.
///
/// A call gives `FIGURES` numbers. The result holds, for each figure, the samples of each contestant.
pub fn interleave<C, const FIGURES: usize>(
    contestants: &mut [C],
    rounds: usize,
    mut measure: impl FnMut(&mut C, usize) -> Result<[f64; FIGURES]>,
) -> Result<[Vec<Samples>; FIGURES]> {
    let mut figures = std::array::from_fn(|_| vec![Samples::default(); contestants.len()]);
    for round in 0..rounds {
        for turn in 0..contestants.len() {
            let index = (round + turn) % contestants.len();
            for (figure, value) in figures.iter_mut().zip(measure(&mut contestants[index], round)?) {
                figure[index].push(value);
            }
        }
    }
    Ok(figures)
}
