//! Random keys and values that are computed from their numbers, so that the input takes no memory.

/// SplitMix64, which maps different numbers to different ones.
#[inline]
pub fn key(number: u64) -> u64 {
    let mixed = number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ mixed >> 31
}

#[inline]
pub fn value(key_of_value: u64) -> [u8; 24] {
    let mut value = [0; 24];
    for (word, salt) in value.as_chunks_mut().0.iter_mut().zip(1..) {
        *word = key(key_of_value.wrapping_add(salt)).to_le_bytes();
    }
    value
}

/// Reads every byte of the entries given to it, in any order, since stores order integer keys differently.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Sum {
    entries: u64,
    words: u64,
}

impl Sum {
    #[inline]
    pub fn add(&mut self, key: u64, value: &[u8]) {
        let words = value.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word));
        self.words = self.words.wrapping_add(words.fold(key, |sum, word| sum.rotate_left(9) ^ word));
        self.entries += 1;
    }

    pub fn of(keys: impl Iterator<Item = u64>) -> Self {
        let mut sum = Self::default();
        keys.for_each(|key| sum.add(key, &value(key)));
        sum
    }
}
