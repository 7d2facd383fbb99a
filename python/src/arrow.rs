//! Records as Arrow batches, through the PyCapsule interface.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::ffi::FFI_ArrowSchema;
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{ArrayRef, Int64Array, LargeBinaryArray, LargeStringArray, RecordBatch, RecordBatchIterator};
use arrow_buffer::{Buffer, OffsetBuffer};
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};
use capturefile::Scan;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::bulk::Packed;
use crate::error::{Error, Result};
use crate::ffi::{arrow_error, prefer_huge_pages};
use crate::parallel::{self, Threads};
use crate::snapshot::{Pin, Snapshot};

/// Consumers hold several batches of a stream at once.
const STREAM_BATCH_BYTES: usize = 1 << 20;
/// A table is kept whole, so its batches can be large enough for huge pages.
const TABLE_BATCH_BYTES: usize = 16 << 20;
/// What the number and the offset add to each record.
const BYTES_PER_ROW: usize = 16;

/// A range of one file's records, and what to add to their numbers.
#[derive(Clone)]
struct Part {
    file: File,
    range: Range<u64>,
    base: u64,
}

#[derive(Clone)]
enum File {
    Open(Arc<Snapshot>),
    /// Opened only while it is read, since a data set may have thousands.
    Pinned(Pin),
}

impl File {
    fn open(&self) -> Result<Arc<Snapshot>> {
        match self {
            Self::Open(snapshot) => Ok(Arc::clone(snapshot)),
            Self::Pinned(pin) => Snapshot::reopen(pin, None).map(Arc::new),
        }
    }
}

fn schema(utf8: bool) -> SchemaRef {
    // A record can be 4 GiB, which is past the offsets of the plain types.
    let record = if utf8 { DataType::LargeUtf8 } else { DataType::LargeBinary };
    Arc::new(Schema::new(vec![Field::new("number", DataType::Int64, false), Field::new("record", record, false)]))
}

/// The batches of some parts, made on demand. It needs no GIL, and ends after an error.
struct Batches {
    parts: VecDeque<Part>,
    current: Option<(Part, Arc<Snapshot>, Scan)>,
    batch_bytes: usize,
    utf8: bool,
}

impl Batches {
    fn new(parts: impl IntoIterator<Item = Part>, batch_bytes: usize, utf8: bool) -> Self {
        Self { parts: parts.into_iter().collect(), current: None, batch_bytes, utf8 }
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some((part, snapshot, scan)) = self.current.as_mut().filter(|(part, ..)| !part.range.is_empty()) {
                let first = part.range.start;
                let packed = pack(snapshot, scan, part.range.end - first, self.batch_bytes)?;
                part.range.start += packed.len() as u64;
                return assemble(snapshot, packed, first, part.base, self.utf8).map(Some);
            }
            self.current = None;
            let Some(part) = self.parts.pop_front() else { return Ok(None) };
            let snapshot = part.file.open()?;
            let scan = snapshot.reader.scan(part.range.clone());
            self.current = Some((part, snapshot, scan));
        }
    }
}

impl Iterator for Batches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().inspect_err(|_| (self.parts, self.current) = Default::default()).transpose()
    }
}

/// Takes whole blocks from a scan that has `remaining` records, until they pass `limit` bytes.
fn pack(snapshot: &Snapshot, scan: &mut Scan, remaining: u64, limit: usize) -> Result<Packed> {
    let records = (remaining as usize).min(snapshot.records_in(limit));
    let expected = records.saturating_mul(snapshot.mean_record_bytes).min(limit);
    let mut packed = Packed::with_capacity(records, expected + expected / 4)?;
    prefer_huge_pages(&mut packed.bytes);
    while packed.bytes.len() + packed.len() * BYTES_PER_ROW < limit
        && let Some(batch) = scan.next_batch()?
    {
        packed.extend(batch.bytes(), batch.iter().map(<[u8]>::len))?;
    }
    Ok(packed)
}

fn assemble(snapshot: &Snapshot, packed: Packed, first: u64, base: u64, utf8: bool) -> Result<RecordBatch> {
    let start = (base + first) as i64;
    let numbers = Arc::new(Int64Array::from(Vec::from_iter(start..start + packed.len() as i64)));
    let records = LargeBinaryArray::new(OffsetBuffer::new(packed.offsets.into()), Buffer::from_vec(packed.bytes), None);
    let records: ArrayRef = match utf8 {
        true => Arc::new(LargeStringArray::try_from_binary(records.clone()).map_err(|_| {
            let position = records.iter().flatten().position(|record| str::from_utf8(record).is_err());
            let problem = format!("record {} is not UTF-8", first + position.unwrap_or_default() as u64);
            Error::new("InvalidRecordError", "read", snapshot.path(), problem)
        })?),
        false => Arc::new(records),
    };
    Ok(RecordBatch::try_new(schema(utf8), vec![numbers, records]).map_err(arrow_error)?)
}

fn export_stream(
    py: Python<'_>,
    utf8: bool,
    batches: impl Iterator<Item = Result<RecordBatch>> + Send + 'static,
) -> PyResult<Bound<'_, PyCapsule>> {
    // Formatting a Python exception would take the GIL, which the consumer's thread may not get.
    let batches = batches.map(|batch| {
        batch.map_err(|error| match error {
            Error::Python(_) => ArrowError::MemoryError("no memory for a batch of records".to_owned()),
            error => ArrowError::ExternalError(Box::new(error)),
        })
    });
    let stream = FFI_ArrowArrayStream::new(Box::new(RecordBatchIterator::new(batches, schema(utf8))));
    PyCapsule::new_with_value(py, stream, c"arrow_array_stream")
}

/// Records for any consumer of Arrow's PyCapsule interface, in the columns `number` and `record`.
///
/// It can be read any number of times, always gives the same records, and decodes about 1 MiB at a time.
#[pyclass(frozen, module = "capturefile_rs")]
pub struct ArrowStream {
    parts: Vec<Part>,
    utf8: bool,
}

impl ArrowStream {
    pub fn of_snapshot(snapshot: Arc<Snapshot>, range: Range<u64>, utf8: bool) -> Self {
        Self { parts: vec![Part { file: File::Open(snapshot), range, base: 0 }], utf8 }
    }
}

/// A stream of `(pin, start, stop, base)` parts, where `base` is added to each record's number.
#[pyfunction]
pub fn stream_shards(parts: Vec<(Pin, u64, u64, u64)>, utf8: bool) -> ArrowStream {
    let part = |(pin, start, stop, base)| Part { file: File::Pinned(pin), range: start..stop, base };
    ArrowStream { parts: parts.into_iter().map(part).collect(), utf8 }
}

#[pymethods]
impl ArrowStream {
    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let schema = FFI_ArrowSchema::try_from(&*schema(self.utf8)).map_err(arrow_error)?;
        PyCapsule::new_with_value(py, schema, c"arrow_schema")
    }

    #[pyo3(signature = (requested_schema=None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The interface lets a producer leave any cast to the consumer.
        drop(requested_schema);
        export_stream(py, self.utf8, Batches::new(self.parts.iter().cloned(), STREAM_BATCH_BYTES, self.utf8))
    }

    /// All the records as a `pyarrow.Table`, decoded on up to `threads` threads; by default one a core, up to 8.
    #[pyo3(signature = (*, threads=None))]
    fn to_arrow<'py>(&self, py: Python<'py>, threads: Option<i64>) -> Result<Bound<'py, PyAny>> {
        let (pyarrow, threads) = (py.import("pyarrow")?, Threads::new(threads)?);
        let mut jobs = Vec::new();
        for part in &self.parts {
            let ranges = py.detach(|| part.file.open()?.split(part.range.clone(), TABLE_BATCH_BYTES))?;
            jobs.extend(ranges.into_iter().map(|range| Part { range, ..part.clone() }));
            py.check_signals()?;
        }
        let mut batches = vec![Vec::new(); jobs.len()];
        // The limit is for parts whose records are much larger than the file's mean.
        let work = |(position, part): (usize, Part)| {
            Ok((position, Batches::new([part], 2 * TABLE_BATCH_BYTES, self.utf8).collect::<Result<_>>()?))
        };
        let take = |(position, made): (usize, Vec<RecordBatch>)| {
            batches[position] = made;
            Ok(())
        };
        parallel::run(py, threads, jobs.into_iter().enumerate(), || work, take)?;
        let decoded = Decoded { batches: batches.concat(), utf8: self.utf8 };
        let reader = pyarrow.getattr("RecordBatchReader")?.call_method1("from_stream", (decoded,))?;
        Ok(reader.call_method0("read_all")?)
    }
}

/// Carries finished batches to pyarrow.
#[pyclass(frozen, module = "capturefile_rs._native")]
struct Decoded {
    batches: Vec<RecordBatch>,
    utf8: bool,
}

#[pymethods]
impl Decoded {
    #[pyo3(signature = (_requested_schema=None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        _requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        export_stream(py, self.utf8, self.batches.clone().into_iter().map(Ok))
    }
}
