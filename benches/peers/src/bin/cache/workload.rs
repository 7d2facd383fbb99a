//! Requests for keys of Zipf popularity, and values that say whose they are.

use anyhow::{Result, ensure};

const ZIPF_EXPONENT: f64 = 0.99;

#[derive(Clone, Copy)]
pub enum Request {
    /// A get, and a put if that misses.
    Read(u64),
    Update(u64),
}

pub struct Zipf {
    /// The weight of each rank and all those before it.
    cumulative: Vec<f64>,
    random: fastrand::Rng,
}

impl Zipf {
    pub fn new(keys: u64) -> Self {
        let weights = (1..=keys).map(|rank| (rank as f64).powf(-ZIPF_EXPONENT));
        let cumulative = weights.scan(0.0, |sum, weight| {
            *sum += weight;
            Some(*sum)
        });
        Self { cumulative: cumulative.collect(), random: fastrand::Rng::with_seed(1) }
    }

    pub fn requests(&mut self, count: usize, update_percent: u8) -> Vec<Request> {
        let total = self.cumulative.last().copied().unwrap_or_default();
        let request = |_| {
            let point = self.random.f64() * total;
            let key = key(self.cumulative.partition_point(|&sum| sum < point) as u64);
            if self.random.u8(..100) < update_percent { Request::Update(key) } else { Request::Read(key) }
        };
        (0..count).map(request).collect()
    }
}

/// Scatters the ranks, so that no store gains from the popular keys being neighbours.
pub fn key(rank: u64) -> u64 {
    rank.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// Makes and checks values: random bytes that start with their key.
pub struct Values(Vec<u8>);

impl Values {
    pub fn new(bytes: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(2);
        Self((0..bytes).map(|_| random.u8(..)).collect())
    }

    pub fn make(&self, key: u64) -> Vec<u8> {
        [&key.to_le_bytes(), &self.0[size_of::<u64>()..]].concat()
    }

    #[inline]
    pub fn check(&self, key: u64, value: &[u8]) -> Result<()> {
        ensure!(value.len() == self.0.len() && value.starts_with(&key.to_le_bytes()), "key {key} has a wrong value");
        Ok(())
    }
}
