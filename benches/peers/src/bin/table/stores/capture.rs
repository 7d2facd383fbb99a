//! capturefile's table, with its default settings.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use capturefile::table::Table;

use super::{MISSING, Store};
use crate::workload::{Sum, key, value};

pub fn create(folder: &Path) -> Result<Box<dyn Store>> {
    Ok(Box::new(Table::open(folder.join("table.capture"))?))
}

impl Store for Table {
    fn commit(&mut self, numbers: Range<u64>) -> Result<()> {
        numbers.map(key).try_for_each(|key| self.put(key.to_be_bytes(), value(key)))?;
        Ok(Table::commit(self).map(drop)?)
    }

    fn compact(mut self: Box<Self>, _: &Path) -> Result<Box<dyn Store>> {
        Table::compact(&mut self)?;
        Ok(self)
    }

    fn get_each(&self, keys: &[u64]) -> Result<Sum> {
        let (reader, mut sum) = (self.reader(), Sum::default());
        for &key in keys {
            sum.add(key, &reader.get(key.to_be_bytes())?.context(MISSING)?);
        }
        Ok(sum)
    }

    fn scan(&self) -> Result<Sum> {
        let (mut scan, mut sum) = (self.reader().iter(), Sum::default());
        while let Some((key, value)) = scan.next_entry()? {
            sum.add(u64::from_be_bytes(key.try_into()?), value);
        }
        Ok(sum)
    }
}
