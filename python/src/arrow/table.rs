//! All the rows at once, made on several threads.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::RecordBatch;
use pyo3::prelude::*;

use super::job::{Job, Query, Worker, first_not_utf8};
use super::lanes::JOB_BYTES;
use super::part::Part;
use crate::bulk::spans;
use crate::calls;
use crate::error::Result;
use crate::ffi::PoolBuffer;
use crate::parallel::{self, Threads};
use crate::snapshot::{MAX_JOB_RECORDS, MAX_REMOTE_JOB_BYTES};

const CHUNK_BYTES: usize = 8 << 20;
/// Memory is set aside for this many jobs at a time, since only a thread with the GIL can do that.
const JOBS_PER_ROUND: usize = 128;

/// A job's records, and a guess at how much memory they need.
struct Estimate {
    part: Part,
    bytes: usize,
}

impl Estimate {
    fn new(part: Part, record_bytes: usize) -> Self {
        let usual = if part.file.is_remote() { MAX_REMOTE_JOB_BYTES } else { CHUNK_BYTES };
        let bytes = part.len().saturating_mul(record_bytes.saturating_add(1)).min(2 * usual);
        Self { part, bytes: bytes + bytes / 16 }
    }
}

/// One record batch of the table.
struct Chunk {
    part: Part,
    numbers: PoolBuffer,
    offsets: PoolBuffer,
    content: PoolBuffer,
    rows: usize,
    bytes: usize,
}

impl Chunk {
    fn new(pyarrow: &Bound<'_, PyAny>, Estimate { part, bytes }: Estimate) -> PyResult<Self> {
        let (rows, buffer) = (part.len().min(MAX_JOB_RECORDS), |len| PoolBuffer::new(pyarrow, len));
        let (numbers, offsets, content) = (buffer(8 * rows)?, buffer(8 * (rows + 1))?, buffer(bytes)?);
        Ok(Self { part, numbers, offsets, content, rows: 0, bytes: 0 })
    }

    /// Takes as many whole blocks as fit, and returns a job for any others.
    fn fill(&mut self, utf8: bool) -> Result<Option<Estimate>> {
        let snapshot = self.part.file.open()?;
        let mut scan = snapshot.reader.scan(self.part.range.clone());
        let (numbers, _) = self.numbers.memory().as_chunks_mut::<8>();
        let (offsets, _) = self.offsets.memory().as_chunks_mut::<8>();
        let content = self.content.memory();
        offsets[0] = [0; 8];
        let room = content.len();
        while let Some(batch) = scan.next_batch_into(&mut content[self.bytes..])? {
            let (rows, bytes) = (self.rows..self.rows + batch.len(), self.bytes..self.bytes + batch.bytes().len());
            let Some(numbers) = numbers.get_mut(rows.clone()).filter(|_| bytes.end <= room) else {
                let rest = self.part.with_range(batch.first()..self.part.range.end);
                let job = Estimate::new(rest, bytes.len() / rows.len());
                return Ok(Some(Estimate { bytes: job.bytes.max(bytes.len()), ..job }));
            };
            if utf8 && let Some(number) = first_not_utf8(batch.bytes(), (batch.first()..).zip(batch)) {
                return Err(self.part.invalid(&snapshot, number, "is not UTF-8"));
            }
            for (place, number) in numbers.iter_mut().zip(self.part.base + batch.first()..) {
                *place = number.to_ne_bytes();
            }
            for (place, span) in offsets[rows.start + 1..].iter_mut().zip(spans(batch)) {
                *place = (bytes.start + span.end).to_ne_bytes();
            }
            (self.rows, self.bytes) = (rows.end, bytes.end);
        }
        Ok(None)
    }

    fn finish<'py>(self, pyarrow: &Bound<'py, PyAny>, schema: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let (py, rows, types) = (pyarrow.py(), self.rows, schema.getattr("types")?);
        let from_buffers = pyarrow.getattr("Array")?.getattr("from_buffers")?;
        let numbers = [None, Some(self.numbers.finish(py, 8 * rows)?)];
        let records =
            [None, Some(self.offsets.finish(py, 8 * (rows + 1))?), Some(self.content.finish(py, self.bytes)?)];
        let columns = [
            calls::call(&from_buffers, (types.get_item(0)?, rows, numbers))?,
            calls::call(&from_buffers, (types.get_item(1)?, rows, records))?,
        ];
        calls::call_method(&pyarrow.getattr("RecordBatch")?, "from_arrays", (columns, py.None(), schema))
    }
}

/// Cuts parts into jobs of about `bytes`, each with the mean size of its file's records.
fn plan(py: Python<'_>, parts: &[Part], bytes: usize, threads: Threads) -> Result<Vec<(Part, usize)>> {
    let cut = |part: &Part| {
        let snapshot = part.file.open()?;
        let ranges = snapshot.jobs(part.range.clone(), bytes)?.into_iter();
        Ok(Vec::from_iter(ranges.map(|range| (part.with_range(range), snapshot.mean_record_bytes))))
    };
    Ok(parallel::map(py, threads, parts.iter().collect(), || cut)?.concat())
}

/// The batches that a query makes of these parts, but for the empty ones.
pub fn of_query(py: Python<'_>, parts: &[Part], query: &Arc<Query>, threads: Threads) -> Result<Vec<RecordBatch>> {
    let new_worker = || {
        let mut worker = Worker::new(query);
        move |(part, _): (Part, usize)| {
            let (mut job, mut batches) = (Job::new(part)?, Vec::new());
            while !job.is_done() {
                batches.push(worker.next_batch(&mut job)?);
            }
            Ok(batches)
        }
    };
    let batches = parallel::map(py, threads, plan(py, parts, JOB_BYTES, threads)?, new_worker)?;
    Ok(batches.into_iter().flatten().filter(|batch| batch.num_rows() > 0).collect())
}

/// The table of every record of these parts, whose `pyarrow.Schema` is `schema`.
///
/// Its memory comes from pyarrow's pool, which accounts for it and reuses it. Faulting in fresh pages costs about as
/// much as decoding the records that go there.
pub fn of_records<'py>(
    pyarrow: &Bound<'py, PyAny>,
    schema: &Bound<'py, PyAny>,
    parts: &[Part],
    utf8: bool,
    threads: Threads,
) -> Result<Bound<'py, PyAny>> {
    let py = pyarrow.py();
    let planned = plan(py, parts, CHUNK_BYTES, threads)?.into_iter();
    let mut jobs = Vec::from_iter(planned.map(|(part, record_bytes)| Estimate::new(part, record_bytes)));
    let mut batches = BTreeMap::new();
    while !jobs.is_empty() {
        let round = jobs.drain(..jobs.len().min(JOBS_PER_ROUND)).map(|job| Chunk::new(pyarrow, job));
        // The threads only borrow the chunks, whose buffers must be released with the GIL.
        let mut chunks = round.collect::<PyResult<Vec<_>>>()?;
        let take = |rest: Option<Estimate>| {
            jobs.extend(rest);
            Ok(())
        };
        parallel::run(py, threads, chunks.iter_mut(), || |chunk: &mut Chunk| chunk.fill(utf8), take)?;
        for chunk in chunks.into_iter().filter(|chunk| chunk.rows > 0) {
            batches.insert(chunk.part.base + chunk.part.range.start, chunk.finish(pyarrow, schema)?);
        }
    }
    Ok(calls::call_method(&pyarrow.getattr("Table")?, "from_batches", (Vec::from_iter(batches.into_values()), schema))?)
}
