//! The floor: records end to end in a mapped file, their offsets in memory. No checksums and no atomic commit.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use memmap2::{Advice, Mmap};
use peers::{Corpus, Digest};

use super::{Appender, ReadAhead, Snapshot, View};

/// Large enough for the page cache to use huge pages.
const WRITE_BYTES: usize = 8 << 20;

pub fn create(folder: &Path) -> Result<Box<dyn Appender>> {
    let create = |name| File::create(folder.join(name)).map(|file| BufWriter::with_capacity(WRITE_BYTES, file));
    Ok(Box::new(FlatWriter { records: create("records")?, ends: create("ends")?, end: 0 }))
}

pub fn open(folder: &Path, read_ahead: ReadAhead) -> Result<Box<dyn Snapshot>> {
    // SAFETY: the file is this program's own, and nothing writes to it while it is open for reading.
    let map = unsafe { Mmap::map(&File::open(folder.join("records"))?)? };
    if read_ahead == ReadAhead::Off {
        map.advise(Advice::Random)?;
    }
    let mut bounds = vec![0];
    bounds.extend(fs::read(folder.join("ends"))?.as_chunks().0.iter().map(|&end| u64::from_le_bytes(end) as usize));
    Ok(Box::new(Flat { map, bounds }))
}

struct FlatWriter {
    records: BufWriter<File>,
    ends: BufWriter<File>,
    end: u64,
}

impl Appender for FlatWriter {
    fn commit(&mut self, corpus: &Corpus, numbers: Range<u64>) -> Result<()> {
        for (_, record) in corpus.numbered(numbers) {
            self.end += record.len() as u64;
            self.records.write_all(record)?;
            self.ends.write_all(&self.end.to_le_bytes())?;
        }
        for file in [&mut self.records, &mut self.ends] {
            file.flush()?;
            file.get_ref().sync_data()?;
        }
        Ok(())
    }
}

struct Flat {
    map: Mmap,
    bounds: Vec<usize>,
}

impl Snapshot for Flat {
    fn view(&self) -> Result<Box<dyn View + '_>> {
        Ok(Box::new(self))
    }
}

impl View for &Flat {
    fn get_each(&mut self, numbers: &[u64], digest: &mut Digest) -> Result<()> {
        for &number in numbers {
            digest.add(&self.map[self.bounds[number as usize]..self.bounds[number as usize + 1]]);
        }
        Ok(())
    }

    fn scan(&mut self) -> Result<Digest> {
        let mut digest = Digest::default();
        for pair in self.bounds.windows(2) {
            digest.add(&self.map[pair[0]..pair[1]]);
        }
        Ok(digest)
    }
}
