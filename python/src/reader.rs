//! The base of Python's `Reader`, which adds the parts that are easier said in Python.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use capturefile::Cursor;
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyMemoryView, PySlice, PyType};

use crate::arrow::ArrowStream;
use crate::bulk::{self, new_bytes};
use crate::error::{Error, Result};
use crate::ffi::RecordBuffer;
use crate::indexes::{self, Limit};
use crate::iterator::RecordIterator;
use crate::parallel::Threads;
use crate::snapshot::{LARGE_RECORD_BYTES, Pin, Snapshot};

/// Takes the place of the path, to make an instance of any subclass around a snapshot that is open already.
#[pyclass(frozen, module = "capturefile_rs._native")]
struct Opened(Snapshot);

#[pyclass(frozen, subclass, sequence, module = "capturefile_rs._native")]
pub struct Reader {
    path: PathBuf,
    /// `None` once closed. Long calls work on a share of the snapshot, so closing never takes it from under them.
    open: Mutex<Option<Open>>,
}

struct Open {
    snapshot: Arc<Snapshot>,
    cursor: Cursor,
}

impl Open {
    fn new(snapshot: Snapshot) -> Self {
        Self { cursor: snapshot.reader.cursor(), snapshot: Arc::new(snapshot) }
    }
}

impl Reader {
    pub fn from_snapshot(snapshot: Snapshot) -> Self {
        Self { path: snapshot.path().to_owned(), open: Mutex::new(Some(Open::new(snapshot))) }
    }

    /// Never release the GIL, or run Python code, while holding this.
    #[inline]
    fn lock(&self) -> MutexGuard<'_, Option<Open>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn snapshot(&self) -> Result<Arc<Snapshot>> {
        self.lock().as_ref().map(|open| Arc::clone(&open.snapshot)).ok_or_else(|| Error::closed(&self.path))
    }

    #[inline]
    fn record<'py>(&self, py: Python<'py>, index: i64) -> Result<Bound<'py, PyBytes>> {
        if let Some(Open { snapshot, cursor }) = &mut *self.lock()
            && !snapshot.has_large_records()
        {
            match cursor.get(indexes::resolve(index, snapshot.len, &self.path)?)? {
                Some(record) if record.len() < 16 * LARGE_RECORD_BYTES => return Ok(PyBytes::new(py, record)),
                // The cursor would keep this much memory for good.
                _ => *cursor = snapshot.reader.cursor(),
            }
        }
        let snapshot = self.snapshot()?;
        Ok(new_bytes(py, &py.detach(|| snapshot.record(index))?)?)
    }

    fn slice<'py>(&self, slice: &Bound<'py, PySlice>) -> Result<Bound<'py, PyList>> {
        let (py, snapshot) = (slice.py(), self.snapshot()?);
        let slice = slice.indices(snapshot.len as isize)?;
        let (start, len) = (slice.start as u64, slice.slicelength as u64);
        if slice.step == 1 {
            return bulk::slice(py, &snapshot, start..start + len);
        }
        let mut numbers = Vec::new();
        numbers.try_reserve_exact(slice.slicelength).map_err(|_| PyMemoryError::new_err("the slice is too long"))?;
        numbers.extend((0..len as isize).map(|steps| (slice.start + steps * slice.step) as u64));
        bulk::gather(py, &snapshot, &numbers, Threads::default())
    }
}

#[pymethods]
impl Reader {
    #[new]
    #[pyo3(signature = (path))]
    fn new(path: &Bound<'_, PyAny>) -> Result<Self> {
        let snapshot = match path.cast::<Opened>() {
            Ok(opened) => opened.get().0.clone(),
            Err(_) => {
                let (py, path) = (path.py(), crate::arguments::path(path)?);
                py.detach(|| Snapshot::open(&path))?
            }
        };
        Ok(Self::from_snapshot(snapshot))
    }

    /// The path that the file was opened by.
    #[getter]
    fn path(&self) -> &std::ffi::OsStr {
        self.path.as_os_str()
    }

    /// Whether `close` has been called.
    #[getter]
    fn closed(&self) -> bool {
        self.lock().is_none()
    }

    /// The metadata that was committed with these records. `b""` differs from `None`.
    #[getter]
    fn metadata<'py>(&self, py: Python<'py>) -> Result<Option<Bound<'py, PyBytes>>> {
        self.snapshot()?.metadata(py)
    }

    fn __len__(&self) -> Result<usize> {
        self.lock().as_ref().map(|open| open.snapshot.len as usize).ok_or_else(|| Error::closed(&self.path))
    }

    fn __getitem__<'py>(&self, key: &Bound<'py, PyAny>) -> Result<Bound<'py, PyAny>> {
        match key.cast_exact::<PySlice>() {
            Ok(slice) => self.slice(slice).map(Bound::into_any),
            Err(_) => self.record(key.py(), indexes::extract(key)?).map(Bound::into_any),
        }
    }

    fn __iter__(&self, py: Python<'_>) -> Result<RecordIterator> {
        self.iter(py, None, None)
    }

    fn __reversed__(&self) -> Result<RecordIterator> {
        let snapshot = self.snapshot()?;
        Ok(RecordIterator::new(&snapshot, 0..snapshot.len, true))
    }

    /// Iterates over `self[start:stop]` without making a list.
    #[pyo3(signature = (start=None, stop=None))]
    fn iter(&self, py: Python<'_>, start: Limit<'_>, stop: Limit<'_>) -> Result<RecordIterator> {
        let snapshot = self.snapshot()?;
        Ok(RecordIterator::new(&snapshot, indexes::range(py, start, stop, snapshot.len)?, false))
    }

    /// The records at these indexes, in the order asked: an iterable of integers, or a NumPy array of them.
    ///
    /// Several times faster than a loop. A large request uses up to `threads` threads; by default one a core, up to 8.
    #[pyo3(signature = (indexes, /, *, threads=None))]
    fn get_many<'py>(&self, indexes: &Bound<'py, PyAny>, threads: Option<i64>) -> Result<Bound<'py, PyList>> {
        let snapshot = self.snapshot()?;
        let resolve = |index| indexes::resolve(index, snapshot.len, &self.path);
        let numbers: Vec<u64> = indexes::extract_many(indexes)?.into_iter().map(resolve).collect::<PyResult<_>>()?;
        bulk::gather(indexes.py(), &snapshot, &numbers, Threads::new(threads)?)
    }

    /// A record as a read-only memoryview, which stays valid after `refresh` and `close`.
    ///
    /// If the record is stored uncompressed, this is the mapped file itself.
    #[pyo3(signature = (index, /))]
    fn view<'py>(&self, index: &Bound<'py, PyAny>) -> Result<Bound<'py, PyMemoryView>> {
        let (py, snapshot, index) = (index.py(), self.snapshot()?, indexes::extract(index)?);
        let read = || snapshot.record(index);
        let record = if snapshot.has_large_records() { py.detach(read) } else { read() }?;
        Ok(PyMemoryView::from(Bound::new(py, RecordBuffer(record))?.as_any())?)
    }

    /// Moves to the newest commit, and says whether there was a newer one.
    ///
    /// Iterators, streams and views keep their snapshots. Raises `ReplacedError` if the path now holds another file.
    fn refresh(&self, py: Python<'_>) -> Result<bool> {
        let mut has_moved = false;
        loop {
            let old = self.snapshot()?;
            let Some(newer) = py.detach(|| old.refreshed())? else { return Ok(has_moved) };
            match &mut *self.lock() {
                Some(open) if Arc::ptr_eq(&open.snapshot, &old) => {
                    *open = Open::new(newer);
                    return Ok(true);
                }
                // Another thread refreshed meanwhile, perhaps to a later commit than this one saw.
                _ => has_moved = true,
            }
        }
    }

    /// The records of `self[start:stop]` as a source of Arrow batches for pyarrow, Polars, DuckDB and the like.
    ///
    /// With `utf8`, the `record` column is text, and a record that is not UTF-8 is an error.
    #[pyo3(signature = (start=None, stop=None, *, utf8=false))]
    fn arrow_stream(&self, py: Python<'_>, start: Limit<'_>, stop: Limit<'_>, utf8: bool) -> Result<ArrowStream> {
        let snapshot = self.snapshot()?;
        let range = indexes::range(py, start, stop, snapshot.len)?;
        Ok(ArrowStream::of_snapshot(snapshot, range, utf8))
    }

    /// Lets go of the file. Calls in progress on other threads finish; later ones raise `ClosedError`.
    fn close(&self) {
        drop(self.lock().take());
    }

    /// Waits until the file has more than `len` records, for at most `seconds`. It does not refresh this reader.
    fn _wait(&self, py: Python<'_>, len: u64, seconds: f64) -> Result<()> {
        let timeout = Duration::try_from_secs_f64(seconds).map_err(|error| PyValueError::new_err(error.to_string()))?;
        let mut reader = self.snapshot()?.reader.clone();
        if reader.len() <= len {
            py.detach(|| reader.wait(timeout))?;
        }
        Ok(())
    }

    fn _read_fixed<'py>(
        &self,
        py: Python<'py>,
        width: usize,
        start: Limit<'_>,
        stop: Limit<'_>,
        threads: Option<i64>,
    ) -> Result<Bound<'py, PyAny>> {
        let snapshot = self.snapshot()?;
        bulk::fixed(py, &snapshot, indexes::range(py, start, stop, snapshot.len)?, width, Threads::new(threads)?)
    }

    /// Cuts the records between blocks, into `(start, stop)` parts of about `size` bytes.
    fn _split(&self, py: Python<'_>, size: usize) -> Result<Vec<(u64, u64)>> {
        let snapshot = self.snapshot()?;
        let parts = py.detach(|| snapshot.split(0..snapshot.len, size))?;
        Ok(parts.into_iter().map(|part| (part.start, part.end)).collect())
    }

    fn _pin(&self, py: Python<'_>) -> Result<Pin> {
        let snapshot = self.snapshot()?;
        Ok(py.detach(|| snapshot.pin()))
    }

    /// The arguments of `_reopen`, both from one snapshot.
    fn _state<'py>(&self, py: Python<'py>) -> Result<(Pin, Option<Bound<'py, PyBytes>>)> {
        let snapshot = self.snapshot()?;
        Ok((py.detach(|| snapshot.pin()), snapshot.metadata(py)?))
    }

    #[classmethod]
    #[pyo3(signature = (pin, metadata=None))]
    fn _reopen<'py>(class: &Bound<'py, PyType>, pin: Pin, metadata: Option<&[u8]>) -> Result<Bound<'py, PyAny>> {
        let snapshot = class.py().detach(|| Snapshot::reopen(&pin, metadata))?;
        Ok(class.py().get_type::<Self>().call_method1("__new__", (class, Opened(snapshot)))?)
    }
}
