//! fjall: write batches, no compression, a cache that holds all the data, and its settings for point reads that hit.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use fjall::config::HashRatioPolicy;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};

use super::{CACHE_BYTES, MISSING, Store};
use crate::workload::{Sum, key, value};

struct Fjall {
    database: Database,
    entries: Keyspace,
}

pub fn create(folder: &Path) -> Result<Box<dyn Store>> {
    let database = Database::builder(folder).cache_size(CACHE_BYTES as u64).open()?;
    let options = KeyspaceCreateOptions::default().expect_point_read_hits(true);
    let entries = database.keyspace("entries", || options.data_block_hash_ratio_policy(HashRatioPolicy::all(1.33)))?;
    Ok(Box::new(Fjall { database, entries }))
}

impl Store for Fjall {
    fn commit(&mut self, numbers: Range<u64>) -> Result<()> {
        let mut batch = self.database.batch().durability(Some(PersistMode::SyncData));
        numbers.map(key).for_each(|key| batch.insert(&self.entries, key.to_be_bytes(), value(key)));
        Ok(batch.commit()?)
    }

    fn compact(self: Box<Self>, _: &Path) -> Result<Box<dyn Store>> {
        self.entries.rotate_memtable_and_wait()?;
        self.entries.major_compact()?;
        Ok(self)
    }

    fn get_each(&self, keys: &[u64]) -> Result<Sum> {
        let mut sum = Sum::default();
        for &key in keys {
            sum.add(key, &self.entries.get(key.to_be_bytes())?.context(MISSING)?);
        }
        Ok(sum)
    }

    fn scan(&self) -> Result<Sum> {
        let mut sum = Sum::default();
        for entry in self.entries.iter() {
            let (key, value) = entry.into_inner()?;
            sum.add(u64::from_be_bytes(key[..].try_into()?), &value);
        }
        Ok(sum)
    }

    /// Its tables alone: the journal and the files that compaction replaced go in their own time.
    fn file_bytes(&self, _: &Path) -> Result<u64> {
        Ok(self.entries.disk_space())
    }
}
