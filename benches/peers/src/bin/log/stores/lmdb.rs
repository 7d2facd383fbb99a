//! LMDB through heed: native integer keys, a writable map, the append flag on one cursor, and one long read transaction.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions, IntegerComparator, PutFlags, RoTxn, WithoutTls};
use peers::{Corpus, Digest};

use super::{Appender, MISSING, ReadAhead, Snapshot, View};

const MAP_BYTES: usize = 64 << 30;

/// Keys are passed as bytes, since heed's integer codec allocates for each one.
type Records = Database<'static, Bytes, Bytes, IntegerComparator>;

struct Lmdb {
    env: Env<WithoutTls>,
    records: Records,
}

pub fn create(folder: &Path) -> Result<Box<dyn Appender>> {
    // Writing through the map spares a large transaction from spilling pages, and is no slower for small ones.
    let env = environment(folder, EnvFlags::WRITE_MAP)?;
    let created = env.create_databases_and_commit(env.write_txn()?, |opener, transaction| {
        let options = opener.database_options().types::<Bytes, Bytes>().key_comparator::<IntegerComparator>();
        options.create(transaction).map(CommitOrAbort::<_, ()>::Commit)
    })?;
    Ok(Box::new(Lmdb { records: created.unwrap_commit(), env }))
}

pub fn open(folder: &Path, read_ahead: ReadAhead) -> Result<Box<dyn Snapshot>> {
    let mut flags = EnvFlags::READ_ONLY;
    flags.set(EnvFlags::NO_READ_AHEAD, read_ahead == ReadAhead::Off);
    let env = environment(folder, flags)?;
    let opened = env.open_databases_and_commit(env.read_txn()?, |opener, transaction| {
        let options = opener.database_options().types::<Bytes, Bytes>().key_comparator::<IntegerComparator>();
        options.open(transaction).map(CommitOrAbort::<_, ()>::Commit)
    })?;
    Ok(Box::new(Lmdb { records: opened.unwrap_commit().context("LMDB has no main database")?, env }))
}

fn environment(folder: &Path, flags: EnvFlags) -> Result<Env<WithoutTls>> {
    let mut options = EnvOpenOptions::new().read_txn_without_tls();
    // SAFETY: no flag used here weakens locking or syncing, and only LMDB touches the files.
    Ok(unsafe { options.map_size(MAP_BYTES).flags(flags).open(folder)? })
}

impl Appender for Lmdb {
    fn commit(&mut self, corpus: &Corpus, numbers: Range<u64>) -> Result<()> {
        let mut transaction = self.env.write_txn()?;
        let mut cursor = self.records.iter_mut(&mut transaction)?;
        for (number, record) in corpus.numbered(numbers) {
            // SAFETY: neither the key nor the record is borrowed from the database.
            unsafe { cursor.put_current_with_options::<Bytes>(PutFlags::APPEND, &number.to_ne_bytes(), record)? };
        }
        drop(cursor);
        Ok(transaction.commit()?)
    }

    /// A writable map leaves a sparse file as long as the map. Only the pages in use count as the store's size.
    fn close(self: Box<Self>) -> Result<()> {
        let pages = self.env.info().last_page_number as u64 + 1;
        let used_bytes = pages * u64::from(self.env.unnamed_database_stat().page_size);
        let file = self.env.try_clone_inner_file()?;
        drop(self);
        Ok(file.set_len(used_bytes)?)
    }
}

impl Snapshot for Lmdb {
    fn view(&self) -> Result<Box<dyn View + '_>> {
        Ok(Box::new(LmdbView { records: self.records, transaction: self.env.read_txn()? }))
    }
}

struct LmdbView<'a> {
    records: Records,
    transaction: RoTxn<'a, WithoutTls>,
}

impl View for LmdbView<'_> {
    fn get_each(&mut self, numbers: &[u64], digest: &mut Digest) -> Result<()> {
        for number in numbers {
            digest.add(self.records.get(&self.transaction, &number.to_ne_bytes())?.context(MISSING)?);
        }
        Ok(())
    }

    fn scan(&mut self) -> Result<Digest> {
        let mut digest = Digest::default();
        for entry in self.records.iter(&self.transaction)? {
            digest.add(entry?.1);
        }
        Ok(digest)
    }
}
