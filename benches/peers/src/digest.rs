//! The work that every contestant does with a record, and the proof that all of them read the same bytes.

/// Reads every byte of `record`, as cheaply as it can be done, so that the store's cost is what shows.
#[inline]
pub fn fold(record: &[u8]) -> u64 {
    let length = record.len() as u64;
    let Some(last) = record.last_chunk::<32>() else {
        return record.iter().fold(length, |sum, &byte| sum.rotate_left(7) ^ u64::from(byte));
    };
    // The last 32 bytes overlap the whole chunks, which spares a loop over the remainder.
    let mut lanes = words(last);
    for chunk in record.as_chunks::<32>().0 {
        for (lane, word) in lanes.iter_mut().zip(words(chunk)) {
            *lane = lane.wrapping_add(word);
        }
    }
    lanes.into_iter().fold(length, u64::wrapping_add)
}

#[inline]
fn words(chunk: &[u8; 32]) -> [u64; 4] {
    let words = chunk.as_chunks::<8>().0;
    std::array::from_fn(|index| u64::from_le_bytes(words[index]))
}

/// A summary of a sequence of records that depends on their order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest(pub u64);

impl Digest {
    /// Reads one more record.
    #[inline]
    pub fn add(&mut self, record: &[u8]) {
        self.add_folded(fold(record));
    }

    /// Takes in a record whose [`fold`] is known.
    #[inline]
    pub fn add_folded(&mut self, folded: u64) {
        self.0 = self.0.rotate_left(5).wrapping_add(folded);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_counts() {
        for length in 1..130 {
            let record = vec![7; length];
            for position in 0..length {
                let mut changed = record.clone();
                changed[position] ^= 1;
                assert_ne!(fold(&changed), fold(&record), "byte {position} of {length}");
            }
        }
    }
}
