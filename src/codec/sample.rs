//! Evenly spread samples of a run, for training dictionaries and judging them.

use super::RunView;
use super::run::partition_range;

const WINDOW_BYTES: usize = 256;

/// About `budget` bytes of `run`, as whole short records and fragments of long ones. `phase`, from 0 to 1, shifts the
/// windows, so that a dictionary is not judged on just the bytes that it was trained on.
pub(super) fn sample(run: RunView<'_>, budget: usize, phase: f64) -> Vec<&[u8]> {
    let (origin, len) = (run.start(0), run.content().len());
    let stride = (len / (budget / WINDOW_BYTES)).max(WINDOW_BYTES);
    let shift = ((stride - WINDOW_BYTES) as f64 * phase) as usize;
    let mut fragments = Vec::new();
    for start in (origin + shift..origin + len).step_by(stride) {
        let window = start..start + WINDOW_BYTES;
        let first = partition_range(0..run.count, |index| run.start(index + 1) <= window.start);
        for span in (first..run.count).map(|index| run.span(index)).take_while(|span| span.start < window.end) {
            if span.len() > WINDOW_BYTES {
                fragments.push(&run.bytes[span.start.max(window.start)..span.end.min(window.end)]);
            } else if window.contains(&span.start) && !span.is_empty() {
                fragments.push(&run.bytes[span]);
            }
        }
    }
    fragments
}
