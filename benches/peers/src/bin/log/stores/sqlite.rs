//! SQLite: records by rowid, WAL, full sync, mapped reads, prepared statements, one long read transaction.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use peers::{Corpus, Digest};
use rusqlite::Connection;

use super::{Appender, MISSING, ReadAhead, Snapshot, View};

const FILE: &str = "log.sqlite";

pub fn create(folder: &Path) -> Result<Box<dyn Appender>> {
    let connection = connect(&folder.join(FILE))?;
    connection.pragma_update(None, "journal_mode", "wal")?;
    connection.execute_batch("CREATE TABLE records (number INTEGER PRIMARY KEY, record BLOB NOT NULL)")?;
    Ok(Box::new(connection))
}

pub fn open(folder: &Path, read_ahead: ReadAhead) -> Result<Box<dyn Snapshot>> {
    Ok(Box::new(Sqlite { path: folder.join(FILE), read_ahead }))
}

fn connect(path: &Path) -> Result<Connection> {
    let connection = Connection::open(path)?;
    connection.pragma_update(None, "synchronous", "full")?;
    // On macOS the others flush the drive's cache too.
    connection.pragma_update(None, "fullfsync", true)?;
    // SQLite lowers this to its own limit, just under 2 GiB.
    connection.pragma_update(None, "mmap_size", 1_i64 << 40)?;
    connection.pragma_update(None, "cache_size", -(256 << 10))?;
    Ok(connection)
}

impl Appender for Connection {
    fn commit(&mut self, corpus: &Corpus, numbers: Range<u64>) -> Result<()> {
        self.prepare_cached("BEGIN")?.execute([])?;
        // Letting SQLite choose the rowid, from 1, takes its fast path for appends.
        let mut insert = self.prepare_cached("INSERT INTO records (record) VALUES (?)")?;
        for (_, record) in corpus.numbered(numbers) {
            insert.execute([record])?;
        }
        self.prepare_cached("COMMIT")?.execute([])?;
        Ok(())
    }
}

/// Threads cannot share a connection, so each view opens its own.
struct Sqlite {
    path: PathBuf,
    read_ahead: ReadAhead,
}

impl Snapshot for Sqlite {
    fn view(&self) -> Result<Box<dyn View + '_>> {
        let connection = connect(&self.path)?;
        if self.read_ahead == ReadAhead::Off {
            // SQLite gives the kernel no advice on its map, so plain reads fetch far less.
            connection.pragma_update(None, "mmap_size", 0)?;
        }
        connection.execute_batch("BEGIN")?;
        Ok(Box::new(connection))
    }
}

impl View for Connection {
    fn get_each(&mut self, numbers: &[u64], digest: &mut Digest) -> Result<()> {
        let mut select = self.prepare_cached("SELECT record FROM records WHERE number = ?")?;
        for &number in numbers {
            digest.add(select.query([number as i64 + 1])?.next()?.context(MISSING)?.get_ref(0)?.as_blob()?);
        }
        Ok(())
    }

    fn scan(&mut self) -> Result<Digest> {
        let mut digest = Digest::default();
        let mut select = self.prepare_cached("SELECT record FROM records ORDER BY number")?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()? {
            digest.add(row.get_ref(0)?.as_blob()?);
        }
        Ok(digest)
    }
}
