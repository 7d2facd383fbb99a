//! Samples of a bundle, for training dictionaries and judging them.

use super::bundle::partition_range;
use super::{Bundle, BundleView};
use crate::error::ErrorKind;

/// Adds about `budget` bytes of `bundle` to `sample`, in pieces of consecutive records. Any start of the pieces is
/// spread evenly over the bundle.
///
/// Of a record that is longer than a piece, only a part is taken. So a few large records cannot crowd out many small ones.
pub(super) fn add_sample(
    bundle: BundleView<'_>,
    budget: usize,
    piece_bytes: usize,
    sample: &mut Bundle,
) -> Result<(), ErrorKind> {
    let mut pieces = Vec::new();
    let mut first = 0;
    while first < bundle.count {
        let is_within = |end: usize| bundle.start(end) - bundle.start(first) < piece_bytes;
        let end = partition_range(first + 1..bundle.count.min(first + piece_bytes), is_within);
        pieces.push(first..end);
        first = end;
    }
    let (places, goal) = (pieces.len().next_power_of_two(), sample.bytes.len() + budget);
    // If the records are all long, further turns take other parts of them.
    for turn in 0.. {
        let len_before = sample.bytes.len();
        // Reversing the bits of a count halves every gap before it halves any again.
        let order = (0..places).map(|count| count.reverse_bits().unbounded_shr(usize::BITS - places.ilog2()));
        for (count, piece) in order.filter_map(|place| pieces.get(place)).enumerate() {
            for record in bundle.slice(piece.clone()).records() {
                if turn == 0 && record.len() < 2 * piece_bytes {
                    sample.push(record)?;
                } else if let parts = record.len() / piece_bytes
                    && turn < parts
                {
                    let part = (count + turn) % parts;
                    sample.push(&record[record.len() * part / parts..record.len() * (part + 1) / parts])?;
                }
            }
            if sample.bytes.len() >= goal {
                return Ok(());
            }
        }
        let are_all_long =
            pieces.len() == bundle.count && (sample.bytes.len() - len_before) * 2 > piece_bytes * pieces.len();
        if !are_all_long {
            break;
        }
    }
    Ok(())
}

/// Whether neither repeats nor an uneven use of bytes show anywhere in `content`, as with encrypted or compressed data.
pub(super) fn looks_random(content: &[u8]) -> bool {
    const WINDOWS: usize = 8;
    const WINDOW_BYTES: usize = 4 << 10;
    content.chunks(content.len().div_ceil(WINDOWS).max(1)).all(|share| {
        let window = &share[..share.len().min(WINDOW_BYTES)];
        let mut counts = [0usize; 256];
        window.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        // Two random bytes are equal once in 256.
        let equal_pairs: usize = counts.iter().map(|count| count * count).sum();
        equal_pairs * 200 < window.len().pow(2) && lz4_flex::block::compress(window).len() > window.len() / 32 * 31
    })
}
