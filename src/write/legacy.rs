//! A file of an old format as its writer has it. [`Committer`] knows the bytes; this adds the name and the statistics.

use std::sync::Arc;

use super::events::CommitStats;
use super::options::{Durability, WriterOptions};
use crate::error::ErrorKind;
use crate::legacy::{Committer, Header};
use crate::read::{Location, Reader, ReaderOptions, Record, Snapshot};
use crate::storage::{GuardedFile, Origin};

pub(super) struct LegacyLog {
    origin: Arc<Origin>,
    file: Arc<GuardedFile>,
    committer: Committer,
    /// Of the open transaction.
    record_bytes: u64,
    is_name_durable: bool,
}

impl LegacyLog {
    /// Writes an empty log into a new, locked file that has only its header.
    pub fn create(
        origin: Arc<Origin>,
        file: &Arc<GuardedFile>,
        header: Header,
        options: &WriterOptions,
    ) -> Result<Self, ErrorKind> {
        Committer::write_first_masters(file, &header, options.max_file_bytes)?;
        Self::open(origin, file, header, options)
    }

    /// Opens an existing file and changes nothing. If it is not locked, [`Self::catch_up`] must come before a change.
    pub fn open(
        origin: Arc<Origin>,
        file: &Arc<GuardedFile>,
        header: Header,
        options: &WriterOptions,
    ) -> Result<Self, ErrorKind> {
        let committer = Committer::open(file, header, options.max_file_bytes)?;
        if options.reserved_bytes() > 0 {
            file.device().preallocate(options.reserved_bytes())?;
        }
        Ok(Self { origin, file: Arc::clone(file), committer, record_bytes: 0, is_name_durable: false })
    }

    pub fn header(&self) -> &Header {
        self.committer.header()
    }

    pub fn origin(&self) -> &Arc<Origin> {
        &self.origin
    }

    pub fn set_origin(&mut self, origin: Arc<Origin>) {
        self.origin = origin;
    }

    pub fn catch_up(&mut self) -> Result<(), ErrorKind> {
        self.committer.catch_up()
    }

    pub fn len(&self) -> u64 {
        self.committer.len()
    }

    pub fn committed_len(&self) -> u64 {
        self.committer.committed_len()
    }

    pub fn committed_bytes(&self) -> u64 {
        self.committer.committed_bytes()
    }

    pub fn commit_number(&self) -> u64 {
        self.committer.serial().into()
    }

    pub fn has_changes(&self) -> bool {
        self.committer.has_changes()
    }

    #[inline(never)]
    pub fn try_buffer(&mut self, record: &[u8]) -> bool {
        let is_buffered = self.committer.try_buffer(record);
        if is_buffered {
            self.record_bytes += record.len() as u64;
        }
        is_buffered
    }

    pub fn append(&mut self, record: &[u8]) -> Result<(), ErrorKind> {
        self.record_bytes += record.len() as u64;
        self.committer.append(record)
    }

    pub fn append_fixed(&mut self, width: usize, bytes: &[u8]) -> Result<(), ErrorKind> {
        bytes.chunks(width).try_for_each(|record| self.append(record))
    }

    pub fn append_empty(&mut self, count: u64) -> Result<(), ErrorKind> {
        (0..count).try_for_each(|_| self.append(&[]))
    }

    pub fn set_metadata(&mut self, metadata: Option<&[u8]>) -> Result<(), ErrorKind> {
        self.committer.set_metadata(metadata)
    }

    /// Commits a transaction that has changes.
    pub fn commit(&mut self, durability: Durability) -> Result<CommitStats, ErrorKind> {
        let records = self.len() - self.committed_len();
        self.sync_name()?;
        self.committer.prepare()?;
        self.file.ensure_named(&self.origin)?;
        let written_bytes = self.committer.publish(durability == Durability::Full)?;
        let record_bytes = std::mem::take(&mut self.record_bytes);
        Ok(CommitStats { commit: self.commit_number(), records, record_bytes, written_bytes, ..CommitStats::default() })
    }

    pub fn rollback(&mut self) -> Result<(), ErrorKind> {
        self.record_bytes = 0;
        self.committer.rollback()
    }

    /// CaptureFile never syncs a new file's folder.
    fn sync_name(&mut self) -> Result<(), ErrorKind> {
        if !self.is_name_durable {
            self.origin.sync_name()?;
            self.is_name_durable = true;
        }
        Ok(())
    }

    pub fn sync(&mut self) -> Result<(), ErrorKind> {
        self.sync_name()?;
        self.committer.sync()?;
        self.file.check()
    }

    pub fn write_closing_copy(&mut self) -> Result<(), ErrorKind> {
        self.committer.write_closing_copy()
    }

    /// The old libraries leave a commit in one master, so that is no sign of a writer that could not write its copy.
    pub fn write_closing_copy_for_others(&mut self) -> Result<(), ErrorKind> {
        Ok(())
    }

    pub fn reader(&self) -> Result<Reader, ErrorKind> {
        let device = self.origin.reopen_or_share(self.file.device());
        let commit = self.committer.last_commit(&device, ReaderOptions::default().cache_bytes);
        Ok(Reader::new(Snapshot::legacy(Location::File(Arc::clone(&self.origin)), commit)))
    }

    /// The whole transaction can be read as it is.
    pub fn prepare_read_back(&mut self, _number: Option<u64>) -> Result<(), ErrorKind> {
        Ok(())
    }

    pub fn get(&self, number: u64) -> Result<Option<Record>, ErrorKind> {
        (number < self.len()).then(|| Record::legacy(self.committer.view(), number)).transpose()
    }

    pub fn metadata(&self) -> Result<Option<Record>, ErrorKind> {
        Record::legacy_metadata(self.committer.view())
    }
}
