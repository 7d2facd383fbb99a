//! The contestants, behind one interface. A call does many operations, so dynamic dispatch costs nothing that shows.

mod capture;
mod flat;
mod lmdb;
mod redb;
mod sqlite;

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use capturefile::Codec;
use clap::ValueEnum;
use peers::{Corpus, Digest};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Contestant {
    /// capturefile with its default codec
    Auto,
    /// capturefile with Codec::Lz4
    Lz4,
    /// capturefile with Codec::Zstd
    Zstd,
    /// capturefile with Codec::None
    None,
    Lmdb,
    Redb,
    Sqlite,
    /// A mapped file with its offsets in memory, and no checks: the floor
    Flat,
}

/// What a reader is about to do, for the stores that must be told.
#[derive(Clone, Copy, PartialEq)]
pub enum ReadAhead {
    Normal,
    Off,
}

impl Contestant {
    pub fn name(self) -> String {
        self.to_possible_value().expect("no variant is skipped").get_name().to_owned()
    }

    /// Makes a new store in an empty folder.
    pub fn create(self, folder: &Path) -> Result<Box<dyn Appender>> {
        match self {
            Self::Auto => capture::create(folder, Codec::Auto),
            Self::Lz4 => capture::create(folder, Codec::Lz4),
            Self::Zstd => capture::create(folder, Codec::Zstd),
            Self::None => capture::create(folder, Codec::None),
            Self::Lmdb => lmdb::create(folder),
            Self::Redb => redb::create(folder),
            Self::Sqlite => sqlite::create(folder),
            Self::Flat => flat::create(folder),
        }
    }

    pub fn open(self, folder: &Path, read_ahead: ReadAhead) -> Result<Box<dyn Snapshot>> {
        match self {
            Self::Auto | Self::Lz4 | Self::Zstd | Self::None => capture::open(folder),
            Self::Lmdb => lmdb::open(folder, read_ahead),
            Self::Redb => redb::open(folder),
            Self::Sqlite => sqlite::open(folder, read_ahead),
            Self::Flat => flat::open(folder, read_ahead),
        }
    }
}

pub trait Appender {
    /// Appends these records in one transaction, and returns once it is durable.
    fn commit(&mut self, corpus: &Corpus, numbers: Range<u64>) -> Result<()>;

    fn close(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

/// A store opened for reading, shared between threads.
pub trait Snapshot: Sync {
    fn view(&self) -> Result<Box<dyn View + '_>>;
}

/// One thread's cursor, or its one long read transaction.
pub trait View {
    fn get_each(&mut self, numbers: &[u64], digest: &mut Digest) -> Result<()>;

    fn get_many(&mut self, numbers: &[u64], digest: &mut Digest) -> Result<()> {
        self.get_each(numbers, digest)
    }

    fn scan(&mut self) -> Result<Digest>;
}

const MISSING: &str = "a record is missing";
