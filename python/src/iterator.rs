//! Iteration over a range of records, from either end.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use pyo3::types::PyBytes;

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
}

#[pymethods]
impl RecordIterator {
    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> Result<Option<Bound<'py, PyBytes>>> {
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
        let Some(record) = if self.has_large_records { py.detach(next) } else { next() }.transpose()? else {
            return Ok(None);
        };
        state.bytes_since_pause += record.len() + BYTES_PER_OBJECT;
        drop(state);
        Ok(Some(new_bytes(py, &record)?))
    }
}
