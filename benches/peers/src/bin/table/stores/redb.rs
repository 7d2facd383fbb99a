//! redb: integer keys and fixed-width values, a cache that holds the whole file, and one long read transaction.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use redb::{Builder, CompactionMode, Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::{CACHE_BYTES, MISSING, Store};
use crate::workload::{Sum, key, value};

const ENTRIES: TableDefinition<u64, &[u8; 24]> = TableDefinition::new("entries");

pub fn create(folder: &Path) -> Result<Box<dyn Store>> {
    Ok(Box::new(Builder::new().set_cache_size(CACHE_BYTES).create(folder.join("table.redb"))?))
}

impl Store for Database {
    fn commit(&mut self, numbers: Range<u64>) -> Result<()> {
        let transaction = self.begin_write()?;
        let mut table = transaction.open_table(ENTRIES)?;
        numbers.map(key).try_for_each(|key| table.insert(key, &value(key)).map(drop))?;
        drop(table);
        Ok(transaction.commit()?)
    }

    fn compact(mut self: Box<Self>, _: &Path) -> Result<Box<dyn Store>> {
        Database::compact(&mut self, CompactionMode::Balanced)?;
        Ok(self)
    }

    fn get_each(&self, keys: &[u64]) -> Result<Sum> {
        let (table, mut sum) = (self.begin_read()?.open_table(ENTRIES)?, Sum::default());
        for &key in keys {
            sum.add(key, table.get(key)?.context(MISSING)?.value());
        }
        Ok(sum)
    }

    fn scan(&self) -> Result<Sum> {
        let (table, mut sum) = (self.begin_read()?.open_table(ENTRIES)?, Sum::default());
        for entry in table.iter()? {
            let (key, value) = entry?;
            sum.add(key.value(), value.value());
        }
        Ok(sum)
    }
}
