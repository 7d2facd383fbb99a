//! Iteration over a range of records, from either end.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use pyo3::types::{PyBytes, PyString};

use crate::bulk::new_bytes;
use crate::error::Result;
use crate::snapshot::Snapshot;

/// `list(reader)` runs no bytecode, so it is the iterator that must let signals and other threads in.
const BYTES_PER_PAUSE: usize = 4 << 20;
const BYTES_PER_OBJECT: usize = 128;

/// An iterator over records. It keeps its snapshot, whatever happens to its reader.
#[pyclass(frozen, module = "capturefile_rs._native")]
pub struct RecordIterator {
    state: Mutex<State>,
    backwards: bool,
    has_large_records: bool,
}

struct State {
    records: capturefile::Iter,
    bytes_since_pause: usize,
}

impl RecordIterator {
    pub fn new(snapshot: &Snapshot, range: Range<u64>, backwards: bool) -> Self {
        let state = Mutex::new(State { records: snapshot.reader.range(range), bytes_since_pause: 0 });
        Self { state, backwards, has_large_records: snapshot.has_large_records() }
    }

    /// What `convert` makes of the next record.
    #[inline(always)]
    fn next<T>(&self, py: Python<'_>, convert: impl FnOnce(&[u8]) -> PyResult<T>) -> Result<Option<T>> {
        let lock = || self.state.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner);
        let mut state = lock();
        if state.bytes_since_pause > BYTES_PER_PAUSE {
            state.bytes_since_pause = 0;
            drop(state);
            crate::parallel::pause(py)?;
            state = lock();
        }
        let records = &mut state.records;
        let mut next = || if self.backwards { records.next_back() } else { records.next() };
        // The record is used where it is: moving one that has just been made stalls the processor.
        match if self.has_large_records { py.detach(next) } else { next() } {
            Some(Ok(ref record)) => {
                state.bytes_since_pause += record.len() + BYTES_PER_OBJECT;
                Ok(Some(convert(record)?))
            }
            Some(Err(error)) => Err(error.into()),
            None => Ok(None),
        }
    }
}

#[pymethods]
impl RecordIterator {
    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> Result<Option<Bound<'py, PyBytes>>> {
        self.next(py, |record| new_bytes(py, record))
    }
}

/// Lets the drop-in class end the iterators that it has handed out, so that it need not check on every record.
#[pyclass(frozen, module = "capturefile_rs._native")]
#[derive(Default)]
pub struct Gate {
    is_shut: AtomicBool,
}

#[pymethods]
impl Gate {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// Takes from `records` until the gate is shut. With `utf8`, they are decoded.
    fn pass_through(this: Py<Self>, records: Py<RecordIterator>, utf8: bool) -> GatedIterator {
        GatedIterator { gate: this, records, utf8 }
    }

    fn shut(&self) {
        self.is_shut.store(true, Relaxed);
    }
}

#[pyclass(frozen, module = "capturefile_rs._native")]
struct GatedIterator {
    gate: Py<Gate>,
    records: Py<RecordIterator>,
    utf8: bool,
}

#[pymethods]
impl GatedIterator {
    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> Result<Option<Bound<'py, PyAny>>> {
        if self.gate.get().is_shut.load(Relaxed) {
            return Ok(None);
        }
        self.records.get().next(py, |record| match self.utf8 {
            true => PyString::from_bytes(py, record).map(Bound::into_any),
            false => new_bytes(py, record).map(Bound::into_any),
        })
    }
}
