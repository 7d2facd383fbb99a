//! The contestants. Each has its own loops, so that no dynamic call falls inside one.

mod capture;
mod fjall;
mod lmdb;
mod redb;

use std::ops::Range;
use std::path::Path;

use anyhow::Result;

use crate::workload::Sum;

const MISSING: &str = "a key is missing";
/// Holds all the data of the default run.
const CACHE_BYTES: usize = 4 << 30;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Contestant {
    Table,
    Lmdb,
    Redb,
    Fjall,
}

impl Contestant {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub fn create(self, folder: &Path) -> Result<Box<dyn Store>> {
        match self {
            Self::Table => capture::create(folder),
            Self::Lmdb => lmdb::create(folder),
            Self::Redb => redb::create(folder),
            Self::Fjall => fjall::create(folder),
        }
    }
}

pub trait Store {
    /// Puts the keys with these numbers, in one durable commit.
    fn commit(&mut self, numbers: Range<u64>) -> Result<()>;
    fn compact(self: Box<Self>, folder: &Path) -> Result<Box<dyn Store>>;
    fn get_each(&self, keys: &[u64]) -> Result<Sum>;
    fn scan(&self) -> Result<Sum>;

    fn file_bytes(&self, folder: &Path) -> Result<u64> {
        crate::measure::folder_bytes(folder)
    }
}
