//! One commit of one file, and how another process finds the same again.

use std::ffi::OsString;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use capturefile::{ErrorKind, Format, Record};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result};
use crate::options::ReadOptions;
use crate::platform;
use crate::remote::{Remote, is_url};

/// From this size on, reading or appending one record is worth releasing the GIL for.
pub const LARGE_RECORD_BYTES: usize = 64 << 10;
/// Starting a scan at a URL takes several requests, so it must go on for long: for so many times the records of a local
/// job. But Ctrl-C waits for the jobs, which therefore fetch only about so much.
const REMOTE_JOB_FACTOR: usize = 64;
const REMOTE_JOB_STORED_BYTES: u64 = 12 << 20;
pub const MAX_REMOTE_JOB_BYTES: usize = 128 << 20;
/// No fewer than any block has.
pub const MAX_JOB_RECORDS: usize = 1 << 21;
const BYTES_BESIDE_A_RECORD: usize = 16;
/// Old formats do not say how large their records are, so their size is guessed from this ratio.
const GUESSED_COMPRESSION: u64 = 6;

/// Names a snapshot's records: the file's absolute path, its id, how many records, and the hashes of a few.
///
/// Committed records never change, so every later commit of the same file starts with them. For a URL, the
/// object's version stands in for the id and the hashes, which would cost requests.
#[derive(Clone, FromPyObject, IntoPyObject)]
pub struct Pin(OsString, u64, u64, Fingerprint);

impl Pin {
    pub fn is_remote(&self) -> bool {
        is_url(self.0.clone())
    }
}

/// `None` for a record that could not be read. Damage is for the read that needs the record to report.
type Fingerprint = (Option<u64>, Option<u64>, Option<u64>);

#[derive(Clone)]
pub struct Snapshot {
    /// At this commit or, if it was reopened from a pin, perhaps at a later one.
    pub reader: capturefile::Reader,
    pub len: u64,
    pub mean_record_bytes: usize,
    pub options: ReadOptions,
    /// Whether it is at a URL. Reading then runs Python code.
    pub is_remote: bool,
    /// Stands in for the metadata of a reader that may be at a later commit.
    pinned_metadata: Option<Option<Arc<[u8]>>>,
    /// Or the URL, with any secrets that it has.
    absolute_path: Arc<PathBuf>,
    file_id: u64,
}

impl Snapshot {
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        if !is_url(path.into()) {
            return Self::new(options.reader.open(path)?, options.clone());
        }
        let remote = Remote::open(path, options.storage.as_deref())?;
        let (name, version) = (remote.name.clone(), remote.version);
        Self::at_newest(options.reader.open_source(name, remote)?, options.clone(), Arc::new(path.into()), version)
    }

    /// Only the first `len` records.
    pub fn shortened(self, len: u64) -> Result<Self> {
        if len > self.len {
            let message = format!("cannot open {} at {len} records: it has {}", self.path().display(), self.len);
            return Err(PyValueError::new_err(message).into());
        }
        Ok(Self { len, ..self })
    }

    pub fn new(reader: capturefile::Reader, options: ReadOptions) -> Result<Self> {
        let absolute_path = std::path::absolute(reader.path()).unwrap_or_else(|_| reader.path().to_owned());
        let info = reader.info();
        let file_id = match info.format {
            Format::Native => info.file_id,
            // Old formats have no id.
            _ => platform::file_number(&absolute_path).unwrap_or(0),
        };
        Self::at_newest(reader, options, Arc::new(absolute_path), file_id)
    }

    fn at_newest(
        reader: capturefile::Reader,
        options: ReadOptions,
        absolute_path: Arc<PathBuf>,
        file_id: u64,
    ) -> Result<Self> {
        let (info, len) = (reader.info(), reader.len());
        if i64::try_from(len).is_err() {
            return Err(Error::new("UnsupportedError", "open", reader.path(), "it has too many records for Python"));
        }
        let record_bytes = info.record_bytes.unwrap_or(info.file_bytes.saturating_mul(GUESSED_COMPRESSION));
        let mean_record_bytes = (record_bytes / len.max(1)) as usize;
        let is_remote = is_url(absolute_path.as_os_str().into());
        Ok(Self { reader, len, mean_record_bytes, options, is_remote, pinned_metadata: None, absolute_path, file_id })
    }

    /// The pinned records, with this metadata.
    pub fn reopen(pin: &Pin, metadata: Option<&[u8]>, options: &ReadOptions) -> Result<Self> {
        let Pin(path, file_id, len, fingerprint) = pin;
        let newest = Self::open(path.as_ref(), options)?;
        let is_same_file = newest.file_id == *file_id && newest.len >= *len;
        let pinned = Self { len: *len, pinned_metadata: Some(metadata.map(Arc::from)), ..newest };
        if is_same_file && agree(pinned.fingerprint(), *fingerprint) {
            return Ok(pinned);
        }
        Err(Error::new("ReplacedError", "reopen", pinned.path(), "the path now holds another file"))
    }

    pub fn pin(&self) -> Pin {
        Pin(self.absolute_path.as_os_str().to_owned(), self.file_id, self.len, self.fingerprint())
    }

    /// Tells apart what the id cannot: copies of a file that went separate ways, and files that reuse an inode.
    fn fingerprint(&self) -> Fingerprint {
        let Some(last) = self.len.checked_sub(1).filter(|_| !self.is_remote) else { return Fingerprint::default() };
        [0, last / 2, last].map(|number| Some(xxh3_64(&self.reader.get(number).ok()??))).into()
    }

    /// The newest commit, if it differs from this one.
    pub fn refreshed(&self) -> Result<Option<Self>> {
        let mut reader = self.reader.clone();
        let has_unseen_records = reader.len() > self.len;
        let mut is_newer = match reader.refresh() {
            // A renamed file's last records come before the news.
            Err(error) if has_unseen_records && matches!(error.kind(), ErrorKind::Replaced) => true,
            has_moved => has_moved? || has_unseen_records,
        };
        if let Some(pinned) = &self.pinned_metadata {
            is_newer |= reader.metadata()?.as_deref() != pinned.as_deref();
        }
        is_newer
            .then(|| Self::at_newest(reader, self.options.clone(), Arc::clone(&self.absolute_path), self.file_id))
            .transpose()
    }

    pub fn metadata<'py>(&self, py: Python<'py>) -> Result<Option<Bound<'py, PyBytes>>> {
        Ok(match &self.pinned_metadata {
            Some(pinned) => pinned.as_ref().map(|bytes| PyBytes::new(py, bytes)),
            None => py.detach(|| self.reader.metadata())?.map(|bytes| PyBytes::new(py, &bytes)),
        })
    }

    pub fn path(&self) -> &Path {
        self.reader.path()
    }

    pub fn has_large_records(&self) -> bool {
        self.mean_record_bytes >= LARGE_RECORD_BYTES
    }

    /// The record at a Python index.
    pub fn record(&self, index: i64) -> Result<Record> {
        let number = crate::indexes::resolve(index, self.len, || self.path())?;
        self.reader.get(number)?.ok_or_else(|| crate::indexes::out_of_range(index, self.len, self.path()).into())
    }

    /// About how many records make `bytes`, counting what each costs beside its content.
    pub fn records_in(&self, bytes: usize) -> usize {
        (bytes / self.mean_record_bytes.saturating_add(BYTES_BESIDE_A_RECORD)).max(1)
    }

    /// Cuts a range into parts of about `bytes` each: between blocks, unless finding those would take requests.
    pub fn split(&self, range: Range<u64>, bytes: usize) -> Result<Vec<Range<u64>>> {
        let parts = (range.end - range.start).div_ceil(self.records_in(bytes).min(MAX_JOB_RECORDS) as u64);
        if !self.is_remote {
            return Ok(self.reader.split(range, parts as usize)?);
        }
        let cut = |part: u64| {
            range.start + (u128::from(range.end - range.start) * u128::from(part) / u128::from(parts)) as u64
        };
        Ok((0..parts).map(|part| cut(part)..cut(part + 1)).collect())
    }

    /// The size of a job for one thread, given what suits a local file.
    pub fn job_bytes(&self, local: usize) -> usize {
        if !self.is_remote {
            return local;
        }
        let records_per_stored_byte = self.reader.len() as f64 / self.reader.info().file_bytes as f64;
        let fetched = REMOTE_JOB_STORED_BYTES as f64
            * records_per_stored_byte
            * (self.mean_record_bytes as f64 + BYTES_BESIDE_A_RECORD as f64);
        (REMOTE_JOB_FACTOR * local).min(MAX_REMOTE_JOB_BYTES).min(fetched as usize).max(local)
    }

    pub fn jobs(&self, range: Range<u64>, local_bytes: usize) -> Result<Vec<Range<u64>>> {
        self.split(range, self.job_bytes(local_bytes))
    }
}

fn agree(left: Fingerprint, right: Fingerprint) -> bool {
    let pairs = [left.0.zip(right.0), left.1.zip(right.1), left.2.zip(right.2)];
    pairs.into_iter().flatten().all(|(left, right)| left == right)
}
