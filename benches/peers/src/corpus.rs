//! The records that a run stores, held in memory.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::digest::{Digest, fold};
use crate::events::events;

/// At least one record, with what is needed to check a store's answers.
pub struct Corpus {
    name: String,
    bytes: Vec<u8>,
    /// Record `n` lies between entries `n` and `n + 1`.
    bounds: Vec<usize>,
    folds: Vec<u64>,
}

impl Corpus {
    /// The first `limit` lines of a file, split at LF and otherwise byte for byte.
    pub fn from_lines(path: &Path, limit: usize) -> Result<Self> {
        let cannot_read = || format!("cannot read {}", path.display());
        let mut input = BufReader::with_capacity(1 << 20, File::open(path).with_context(cannot_read)?);
        let mut corpus = Self::named(&path.file_stem().unwrap_or_default().to_string_lossy());
        while corpus.folds.len() < limit && input.read_until(b'\n', &mut corpus.bytes).with_context(cannot_read)? > 0 {
            corpus.bytes.pop_if(|last| *last == b'\n');
            corpus.end_record();
        }
        ensure!(corpus.records() > 0, "{} has no lines", path.display());
        Ok(corpus)
    }

    /// `count` generated web-server events.
    pub fn events(count: usize) -> Self {
        let mut corpus = Self::named("events");
        for event in events().take(count.max(1)) {
            corpus.bytes.extend_from_slice(event.as_bytes());
            corpus.end_record();
        }
        corpus
    }

    fn named(name: &str) -> Self {
        Self { name: name.to_owned(), bytes: Vec::new(), bounds: vec![0], folds: Vec::new() }
    }

    fn end_record(&mut self) {
        self.folds.push(fold(&self.bytes[self.bounds[self.folds.len()]..]));
        self.bounds.push(self.bytes.len());
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn records(&self) -> u64 {
        self.folds.len() as u64
    }

    pub fn record_bytes(&self) -> u64 {
        self.bytes.len() as u64
    }

    #[inline]
    pub fn get(&self, number: u64) -> &[u8] {
        &self.bytes[self.bounds[number as usize]..self.bounds[number as usize + 1]]
    }

    /// Records with their numbers. Numbers past the end start again at the first record.
    pub fn numbered(&self, numbers: Range<u64>) -> impl Iterator<Item = (u64, &[u8])> {
        let records = self.records();
        numbers.map(move |number| (number, self.get(if number < records { number } else { number % records })))
    }

    /// What a store must arrive at after reading these records in this order.
    pub fn digest(&self, numbers: impl IntoIterator<Item = u64>) -> Digest {
        let mut digest = Digest::default();
        numbers.into_iter().for_each(|number| digest.add_folded(self.folds[number as usize]));
        digest
    }
}
