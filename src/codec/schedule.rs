//! When to train a dictionary and try it, and how hard. A thorough trial takes as long as encoding several megabytes.

/// A dictionary whose cost has risen by this factor has met other data.
const SHARP_CHANGE: f64 = 1.4;
/// The cost of tokens over that of LZ4, on most text that their dictionary suits.
const USUAL_RATIO: f64 = 0.6;
/// So much input earns a thorough trial, and a writer starts with a few, since they matter most to a small file.
const THOROUGH_TRIAL_BYTES: usize = 96 << 20;
const FIRST_THOROUGH_TRIALS: usize = 4;
/// Data may drift or become easier, so there are trials with no sharp change too: this far apart while they win, and
/// ever further while they lose.
const MIN_REST_BYTES: usize = 6 << 20;
const MAX_REST_BYTES: usize = 256 << 20;
/// A dictionary that was trained on little is soon tried again.
const FIRST_REST_BYTES: usize = 1 << 20;
const MAX_EXPECTED_BYTES: usize = 24 << 20;

/// What the schedule has decided about a trial.
#[derive(Clone, Copy)]
pub(super) struct Trial {
    /// Whether the data has changed so much that what came before should not be learnt from.
    pub is_other_data: bool,
    pub is_thorough: bool,
    /// How many bytes of records a new dictionary would probably serve.
    pub expected_bytes: usize,
}

#[derive(Default)]
pub(crate) struct Schedule {
    /// The cost of tokens over that of LZ4 after the last trial, and the latter. Hard data raises both costs, and so
    /// only their ratio shows that a dictionary no longer fits.
    settled_ratio: Option<f64>,
    settled_lz4_cost: f64,
    bytes_since_trial: usize,
    rest_bytes: usize,
    /// How long the data has gone without a sharp change.
    steady_bytes: usize,
    /// The price of the thorough trials so far, less what the input has earned.
    debt_bytes: usize,
}

impl Schedule {
    /// For a writer that takes up a dictionary, which has served `steady_bytes` of the file's `record_bytes`.
    ///
    /// The file does not say when the last trial was. So they are held at round sizes, which many short-lived writers
    /// pass no more often than one would.
    pub fn resumed(record_bytes: usize, steady_bytes: usize) -> Self {
        let rest_bytes = (record_bytes + 1).next_power_of_two().clamp(FIRST_REST_BYTES, 8 * FIRST_REST_BYTES);
        let bytes_since_trial = record_bytes % rest_bytes;
        Self { settled_ratio: Some(USUAL_RATIO), bytes_since_trial, rest_bytes, steady_bytes, ..Self::default() }
    }

    /// Takes note of `bytes` more of input. `cost` is that of tokens, if there is a dictionary.
    pub(super) fn review(&mut self, bytes: usize, cost: Option<f64>, lz4_cost: f64) -> Option<Trial> {
        self.bytes_since_trial += bytes;
        self.steady_bytes += bytes;
        self.debt_bytes = self.debt_bytes.saturating_sub(bytes);
        let is_other_data = match cost {
            Some(cost) => self.settled_ratio.is_some_and(|ratio| cost / lz4_cost > ratio * SHARP_CHANGE),
            None => !(1.0 / SHARP_CHANGE..SHARP_CHANGE).contains(&(lz4_cost / self.settled_lz4_cost)),
        };
        if is_other_data {
            self.steady_bytes = bytes;
        } else if self.bytes_since_trial < self.rest_bytes {
            return None;
        }
        let is_thorough = self.debt_bytes < (FIRST_THOROUGH_TRIALS - 1) * THOROUGH_TRIAL_BYTES;
        if is_thorough {
            self.debt_bytes += THOROUGH_TRIAL_BYTES;
        }
        Some(Trial { is_other_data, is_thorough, expected_bytes: (2 * self.steady_bytes).min(MAX_EXPECTED_BYTES) })
    }

    /// `cost` is with whichever dictionary was kept.
    pub(super) fn note_trial(&mut self, has_won: bool, cost: Option<f64>, lz4_cost: f64) {
        self.settled_ratio = cost.map(|cost| cost / lz4_cost);
        self.settled_lz4_cost = lz4_cost;
        self.bytes_since_trial = 0;
        let least = (4 * self.steady_bytes).clamp(FIRST_REST_BYTES, MIN_REST_BYTES);
        self.rest_bytes = if has_won { least } else { (self.rest_bytes * 3).clamp(least, MAX_REST_BYTES) };
    }
}
