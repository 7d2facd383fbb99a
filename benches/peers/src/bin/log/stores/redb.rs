//! redb: appends through a cursor at the table's end, a cache that holds the whole file, one long read transaction.

use std::ops::{Bound, Range};
use std::path::Path;

use anyhow::{Context, Result};
use peers::{Corpus, Digest};
use redb::{Builder, Database, ReadOnlyDatabase, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Appender, MISSING, Snapshot, View};

const FILE: &str = "log.redb";
const CACHE_BYTES: usize = 4 << 30;
const RECORDS: TableDefinition<u64, &[u8]> = TableDefinition::new("records");

pub fn create(folder: &Path) -> Result<Box<dyn Appender>> {
    Ok(Box::new(Builder::new().set_cache_size(CACHE_BYTES).create(folder.join(FILE))?))
}

pub fn open(folder: &Path) -> Result<Box<dyn Snapshot>> {
    Ok(Box::new(Builder::new().set_cache_size(CACHE_BYTES).open_read_only(folder.join(FILE))?))
}

impl Appender for Database {
    fn commit(&mut self, corpus: &Corpus, numbers: Range<u64>) -> Result<()> {
        let transaction = self.begin_write()?;
        let mut table = transaction.open_table(RECORDS)?;
        let mut cursor = table.upper_bound_mut(Bound::<u64>::Unbounded)?;
        for (number, record) in corpus.numbered(numbers) {
            cursor.insert_before(number, record)?;
        }
        cursor.close()?;
        drop(table);
        Ok(transaction.commit()?)
    }

    /// The file grows in large steps; compacting gives back what was never used.
    fn close(mut self: Box<Self>) -> Result<()> {
        self.compact(redb::CompactionMode::Balanced)?;
        Ok(Database::close(*self)?)
    }
}

impl Snapshot for ReadOnlyDatabase {
    fn view(&self) -> Result<Box<dyn View + '_>> {
        Ok(Box::new(self.begin_read()?.open_table(RECORDS)?))
    }
}

impl View for ReadOnlyTable<u64, &'static [u8]> {
    fn get_each(&mut self, numbers: &[u64], digest: &mut Digest) -> Result<()> {
        for number in numbers {
            digest.add(self.get(number)?.context(MISSING)?.value());
        }
        Ok(())
    }

    fn scan(&mut self) -> Result<Digest> {
        let mut digest = Digest::default();
        for entry in self.iter()? {
            digest.add(entry?.1.value());
        }
        Ok(digest)
    }
}
