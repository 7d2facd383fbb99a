//! Python's `Writer`.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError, TryLockError};
use std::time::{Duration, Instant};

use capturefile::{Codec, Durability, ErrorKind, Format, LockWait, WriterOptions};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use pyo3::types::PyBytes;

use crate::arguments::{self, copy_of_buffer, with_record};
use crate::bulk::new_bytes;
use crate::error::{Error, Result};
use crate::extend::{Target, extend};
use crate::indexes;
use crate::parallel::Threads;
use crate::reader::Reader;
use crate::snapshot::Snapshot;

/// How long to wait for the lock between two looks for a signal.
const LOCK_WAIT_STEP: Duration = Duration::from_millis(50);
const METADATA_RULE: &str = "metadata must be bytes-like or None";

/// The one writer of a file. It creates the file if it is missing, and keeps the format of one that exists.
///
/// Changes gather in a transaction that `commit` publishes whole. Leaving a `with` block commits and closes; leaving
/// it by an exception, or calling `close`, discards what is not committed. Threads may share a writer.
///
/// Args:
///     path: The file.
///     mode: "a" appends or creates, "r+" only appends, "x" only creates, "w" puts a new file in any old one's place.
///     codec: "auto", "lz4" (fastest writes), "zstd" (smallest files) or "none".
///     zstd_level: For "zstd": at most 22.
///     durability: What a commit survives: "full", a power cut; "relaxed", a killed process.
///     threads: How many threads compress. By default one a core, up to 4.
///     lock_wait: How many seconds to wait for another writer before raising `LockedError`. `None` is no limit.
///     initial_metadata: Metadata that a new file has before it appears at its path.
///     legacy: Whether a new file gets the format of CaptureFile 1.2.0.
///     legacy_block_bytes: The block size of such a file, a multiple of 4096.
#[pyclass(frozen, module = "capturefile_rs")]
pub struct Writer {
    path: PathBuf,
    process: u32,
    /// `None` once closed.
    writer: Mutex<Option<capturefile::Writer>>,
}

fn choose<T: Copy>(argument: &str, name: &str, choices: &[(&str, T)]) -> PyResult<T> {
    choices.iter().find(|(choice, _)| *choice == name).map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(choice, _)| choice).collect();
        PyValueError::new_err(format!("{argument} must be one of {names:?}, not {name:?}"))
    })
}

fn compressing(codec: &str, zstd_level: i32) -> PyResult<WriterOptions> {
    let codecs = [("auto", Codec::Auto), ("lz4", Codec::Lz4), ("zstd", Codec::Zstd), ("none", Codec::None)];
    Ok(capturefile::Writer::options().codec(choose("codec", codec, &codecs)?).zstd_level(zstd_level))
}

fn open(py: Python<'_>, options: WriterOptions, path: &Path, timeout: Option<f64>) -> Result<capturefile::Writer> {
    let timeout = match timeout {
        Some(seconds @ 0.0..) => Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX),
        Some(_) => return Err(PyValueError::new_err("lock_wait must be at least 0, or None").into()),
        None => Duration::MAX,
    };
    let started = Instant::now();
    loop {
        let wait = LockWait::For(timeout.saturating_sub(started.elapsed()).min(LOCK_WAIT_STEP));
        match py.detach(|| options.clone().lock_wait(wait).open(path)) {
            Err(error) if matches!(error.kind(), ErrorKind::Locked) && started.elapsed() < timeout => {
                py.check_signals()?
            }
            result => return Ok(result?),
        }
    }
}

impl Writer {
    #[inline]
    fn lock(&self, py: Python<'_>) -> Result<MutexGuard<'_, Option<capturefile::Writer>>> {
        match self.writer.try_lock() {
            Ok(guard) => Ok(guard),
            // Its holder may be a thread of the parent, which would never let go.
            Err(TryLockError::WouldBlock) if self.is_inherited() => {
                Err(Error::new("WriterUnusableError", "use", &self.path, ErrorKind::Forked))
            }
            Err(_) => Ok(self.writer.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner)),
        }
    }

    fn is_inherited(&self) -> bool {
        self.process != std::process::id()
    }
}

impl Target for Writer {
    #[inline]
    fn with<T>(&self, py: Python<'_>, work: impl FnOnce(&mut capturefile::Writer) -> Result<T>) -> Result<T> {
        work(self.lock(py)?.as_mut().ok_or_else(|| Error::closed(&self.path))?)
    }
}

#[pymethods]
impl Writer {
    #[new]
    #[pyo3(signature = (
        path, *, mode="a", codec="auto", zstd_level=3, durability="full", threads=None, lock_wait=0.0,
        initial_metadata=None, legacy=false, legacy_block_bytes=32768,
    ))]
    #[allow(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]
    fn new(
        path: &Bound<'_, PyAny>,
        mode: &str,
        codec: &str,
        zstd_level: i32,
        durability: &str,
        threads: Option<i64>,
        lock_wait: Option<f64>,
        initial_metadata: Option<&Bound<'_, PyAny>>,
        legacy: bool,
        legacy_block_bytes: usize,
    ) -> Result<Self> {
        let (py, path) = (path.py(), arguments::path(path)?);
        let mode = choose("mode", mode, &["a", "r+", "w", "x"].map(|mode| (mode, mode)))?;
        let durabilities = [("full", Durability::Full), ("relaxed", Durability::Relaxed)];
        let mut options = compressing(codec, zstd_level)?
            .create(mode != "r+")
            .replace(mode == "w")
            .create_new(mode == "x")
            .durability(choose("durability", durability, &durabilities)?);
        if let Some(threads) = Threads::new(threads)?.asked() {
            options = options.threads(threads);
        }
        if let Some(metadata) = initial_metadata {
            options = options.initial_metadata(copy_of_buffer(metadata, METADATA_RULE)?.as_bytes());
        }
        if legacy {
            options = options.format(Format::CaptureFile).legacy_block_bytes(legacy_block_bytes);
        }
        let writer = Mutex::new(Some(open(py, options, &path, lock_wait)?));
        Ok(Self { path, process: std::process::id(), writer })
    }

    /// The path that the file was opened by.
    #[getter]
    fn path(&self) -> &std::ffi::OsStr {
        self.path.as_os_str()
    }

    /// Whether the writer has been closed.
    #[getter]
    fn closed(&self, py: Python<'_>) -> Result<bool> {
        Ok(self.lock(py)?.is_none())
    }

    /// The metadata, committed or not: bytes or `None`. A new value is committed together with the records.
    #[getter]
    fn metadata<'py>(&self, py: Python<'py>) -> Result<Option<Bound<'py, PyBytes>>> {
        let metadata = self.without_gil(py, |writer| Ok(writer.metadata()?))?;
        Ok(metadata.map(|bytes| new_bytes(py, &bytes)).transpose()?)
    }

    #[setter]
    fn set_metadata(&self, py: Python<'_>, metadata: Option<&Bound<'_, PyAny>>) -> Result<()> {
        let metadata = metadata.map(|metadata| copy_of_buffer(metadata, METADATA_RULE)).transpose()?;
        let metadata = metadata.as_ref().map(|bytes| bytes.as_bytes());
        self.without_gil(py, |writer| Ok(writer.set_metadata(metadata)?))
    }

    fn __len__(&self, py: Python<'_>) -> Result<usize> {
        self.with(py, |writer| Ok(writer.len() as usize))
    }

    fn __getitem__<'py>(&self, index: &Bound<'py, PyAny>) -> Result<Bound<'py, PyBytes>> {
        let (py, index) = (index.py(), indexes::extract(index)?);
        let record = self.with(py, |writer| {
            let len = writer.len();
            let record = writer.get(indexes::resolve(index, len, &self.path)?)?;
            Ok(record.ok_or_else(|| indexes::out_of_range(index, len, &self.path))?)
        })?;
        Ok(new_bytes(py, &record)?)
    }

    /// Adds a record of up to 4 GiB, and returns its number. It is bytes-like, or a `str` to be stored as UTF-8.
    #[pyo3(signature = (record, /))]
    fn append(&self, record: &Bound<'_, PyAny>) -> Result<u64> {
        with_record(record, |bytes| Target::append(self, record.py(), bytes))
    }

    /// Adds each item of an iterable, each row of a NumPy array, or each value of an Arrow array or stream.
    ///
    /// Arrow values are binary or strings; a table gives its only column, or the one named `record`. As with a list,
    /// what came before an error stays added; `rollback` removes it.
    #[pyo3(signature = (records, /))]
    fn extend(&self, records: &Bound<'_, PyAny>) -> Result<()> {
        extend(self, records)
    }

    /// Publishes the transaction's records and metadata, all or none.
    fn commit(&self, py: Python<'_>) -> Result<()> {
        self.without_gil(py, |writer| Ok(writer.commit().map(drop)?))
    }

    /// Discards the transaction.
    fn rollback(&self, py: Python<'_>) -> Result<()> {
        self.without_gil(py, |writer| Ok(writer.rollback()?))
    }

    /// Discards what is not committed, makes every commit durable, and frees the lock. Closing again does nothing.
    fn close(&self, py: Python<'_>) -> Result<()> {
        // The guard is kept, so that the file is unlocked by the time that any thread's `close` returns.
        let mut guard = match self.lock(py) {
            Err(_) if self.is_inherited() => return Ok(()),
            guard => guard?,
        };
        match guard.take() {
            Some(writer) if !self.is_inherited() => Ok(py.detach(|| writer.close())?),
            _ => Ok(()),
        }
    }

    fn __enter__<'py>(this: Bound<'py, Self>) -> Result<Bound<'py, Self>> {
        this.get().with(this.py(), |_| Ok(()))?;
        Ok(this)
    }

    #[pyo3(signature = (kind, _value, _traceback, /))]
    fn __exit__(
        &self,
        py: Python<'_>,
        kind: Option<&Bound<'_, PyAny>>,
        _value: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> Result<()> {
        if kind.is_some() {
            // A writer that the exception disabled fails to close too, which must not hide the cause.
            let _ = self.close(py);
            return Ok(());
        }
        let committed = if self.closed(py)? { Ok(()) } else { self.commit(py) };
        committed.and(self.close(py))
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        Ok(format!("Writer({})", self.path().into_pyobject(py)?.repr()?))
    }

    /// A reader at the last commit.
    fn _committed(&self, py: Python<'_>) -> Result<Reader> {
        self.without_gil(py, |writer| Snapshot::new(writer.reader()?)).map(Reader::from_snapshot)
    }
}

/// Makes a file of these records appear at `path`, whole and durable, unless one is there or gets there first.
#[pyfunction]
pub fn create_whole(path: &Bound<'_, PyAny>, records: Py<PyAny>, codec: &str, zstd_level: i32) -> Result<()> {
    let (py, path, options) = (path.py(), arguments::path(path)?, compressing(codec, zstd_level)?);
    let fill = |new: &mut capturefile::Writer| Python::attach(|py| extend(&RefCell::new(new), records.bind(py)));
    match py.detach(|| options.create_new(true).open_with(&path, fill).and_then(|writer| Ok(writer.close()?))) {
        Err(Error::Crate(error)) if matches!(error.kind(), ErrorKind::Io(cause) if cause.kind() == std::io::ErrorKind::AlreadyExists) => {
            Ok(())
        }
        result => result,
    }
}
