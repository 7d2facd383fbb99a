//! Many records at once: as a list of `bytes`, or as a NumPy array.

use std::ops::Range;

use capturefile::{Batch, Format};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};

use crate::error::{Error, Result};
use crate::parallel::{self, Threads};
use crate::snapshot::Snapshot;

/// A job's records should still be in cache when they are copied into Python objects.
const RANDOM_JOB_BYTES: usize = 96 << 10;
const SCAN_JOB_BYTES: usize = 512 << 10;
const ARRAY_JOB_BYTES: usize = 4 << 20;
/// So few records take less time than getting the GIL back may.
const MAX_RECORDS_WITH_GIL: usize = 64;

/// Records end to end, as Arrow lays them out.
pub struct Packed {
    pub bytes: Vec<u8>,
    pub offsets: Vec<i64>,
}

impl Packed {
    pub fn with_capacity(records: usize, bytes: usize) -> Result<Self> {
        let mut packed = Self { bytes: Vec::new(), offsets: Vec::with_capacity(records + 1) };
        packed.offsets.push(0);
        packed.reserve(bytes)?;
        Ok(packed)
    }

    fn reserve(&mut self, bytes: usize) -> PyResult<()> {
        self.bytes.try_reserve(bytes).map_err(|_| PyMemoryError::new_err(format!("no memory for {bytes} bytes")))
    }

    pub fn extend(&mut self, batch: Batch<'_>) -> Result<()> {
        let start = self.bytes.len();
        self.reserve(batch.bytes().len())?;
        self.bytes.extend_from_slice(batch.bytes());
        self.offsets.extend(spans(batch).map(move |span| (start + span.end) as i64));
        Ok(())
    }

    pub fn push(&mut self, record: &[u8]) -> Result<()> {
        self.reserve(record.len())?;
        self.bytes.extend_from_slice(record);
        self.offsets.push(self.bytes.len() as i64);
        Ok(())
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.offsets.windows(2).map(|ends| &self.bytes[ends[0] as usize..ends[1] as usize])
    }
}

/// Where each record lies in the batch's bytes. As a map of a range, it fills a vector with no check of its capacity.
#[inline]
pub fn spans(batch: Batch<'_>) -> impl Iterator<Item = Range<usize>> {
    let (mut records, mut end) = (batch.iter(), 0);
    (0..batch.len()).map(move |_| {
        let start = end;
        end += records.next().map_or(0, <[u8]>::len);
        start..end
    })
}

/// Unlike `PyBytes::new`, this fails with `MemoryError` rather than a panic.
#[inline]
pub fn new_bytes<'py>(py: Python<'py>, bytes: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
    if bytes.len() < 1 << 20 {
        return Ok(PyBytes::new(py, bytes));
    }
    PyBytes::new_with(py, bytes.len(), |copy| {
        py.detach(|| copy.copy_from_slice(bytes));
        Ok(())
    })
}

fn list_of_none(py: Python<'_>, len: usize) -> PyResult<Bound<'_, PyList>> {
    Ok(PyList::new(py, [py.None()])?.as_sequence().repeat(len)?.cast_into()?)
}

/// The records with these numbers, all of which are in the snapshot.
pub fn gather<'py>(
    py: Python<'py>,
    snapshot: &Snapshot,
    numbers: &[u64],
    threads: Threads,
) -> Result<Bound<'py, PyList>> {
    let list = list_of_none(py, numbers.len())?;
    // The old formats ask for one block at a time, so only threads can overlap their requests.
    let waits_for_each = snapshot.is_remote && snapshot.reader.info().format != Format::Native;
    let threads = threads.waiting_if(waits_for_each);
    let job_len = match waits_for_each {
        true => (numbers.len() / threads.count() / 2).max(1),
        false => snapshot.records_in(snapshot.job_bytes(RANDOM_JOB_BYTES)),
    };
    if numbers.len() <= MAX_RECORDS_WITH_GIL.min(job_len) && !snapshot.has_large_records() {
        for (position, record) in snapshot.reader.cursor().get_many(numbers)?.iter().enumerate() {
            list.set_item(position, new_bytes(py, record)?)?;
        }
        return Ok(list);
    }

    // In file order, jobs do not decode the same blocks, and each needs few dictionaries.
    let mut wanted: Vec<(u64, usize)> = numbers.iter().copied().zip(0..).collect();
    py.detach(|| wanted.sort_unstable_by_key(|&(number, _)| number));
    let new_worker = || {
        let (mut cursor, mut numbers) = (snapshot.reader.cursor(), Vec::new());
        let wanted = &wanted;
        move |start: usize| {
            let job = &wanted[start..wanted.len().min(start + job_len)];
            numbers.clear();
            numbers.extend(job.iter().map(|&(number, _)| number));
            let records = cursor.get_many(&numbers)?;
            let mut packed = Packed::with_capacity(job.len(), records.iter().map(<[u8]>::len).sum())?;
            records.iter().try_for_each(|record| packed.push(record))?;
            Ok((job, packed))
        }
    };
    parallel::run(py, threads, (0..wanted.len()).step_by(job_len), new_worker, |(job, packed)| {
        for (&(_, position), record) in job.iter().zip(packed.iter()) {
            list.set_item(position, new_bytes(py, record)?)?;
        }
        Ok(())
    })?;
    Ok(list)
}

/// The records of a range within the snapshot.
pub fn slice<'py>(py: Python<'py>, snapshot: &Snapshot, range: Range<u64>) -> Result<Bound<'py, PyList>> {
    let len = (range.end - range.start) as usize;
    if len <= MAX_RECORDS_WITH_GIL {
        return gather(py, snapshot, &Vec::from_iter(range), Threads::default());
    }
    let list = list_of_none(py, len)?;
    let jobs = py.detach(|| snapshot.jobs(range.clone(), SCAN_JOB_BYTES))?;
    let work = |job: Range<u64>| {
        let (position, mut scan) = ((job.start - range.start) as usize, snapshot.reader.scan(job));
        let mut packed = Packed::with_capacity(0, SCAN_JOB_BYTES)?;
        while let Some(batch) = scan.next_batch()? {
            packed.extend(batch)?;
        }
        Ok((position, packed))
    };
    let take = |(first, packed): (usize, Packed)| {
        for (position, record) in (first..).zip(packed.iter()) {
            list.set_item(position, new_bytes(py, record)?)?;
        }
        Ok(())
    };
    parallel::run(py, Threads::default().waiting_if(snapshot.is_remote), jobs.into_iter(), || work, take)?;
    Ok(list)
}

/// A NumPy array of the bytes of a range of records, each of which must be `width` bytes long.
pub fn fixed<'py>(
    py: Python<'py>,
    snapshot: &Snapshot,
    range: Range<u64>,
    width: usize,
    threads: Threads,
) -> Result<Bound<'py, PyAny>> {
    let work = |(job, mut out): (Range<u64>, &mut [u8])| {
        let mut scan = snapshot.reader.scan(job);
        while let Some(batch) = scan.next_batch()? {
            if let Some((number, record)) = (batch.first()..).zip(batch).find(|(_, record)| record.len() != width) {
                let problem = format!("record {number} has {} bytes, but the dtype has {width}", record.len());
                return Err(Error::new("InvalidRecordError", "read", snapshot.path(), problem));
            }
            out.split_off_mut(..batch.bytes().len()).unwrap_or_default().copy_from_slice(batch.bytes());
        }
        Ok(())
    };
    crate::ffi::new_numpy_bytes(py, u128::from(range.end - range.start) * width as u128, |mut out| {
        let jobs = py.detach(|| snapshot.jobs(range, ARRAY_JOB_BYTES))?.into_iter().map(|job| {
            let part = out.split_off_mut(..(job.end - job.start) as usize * width);
            (job, part.unwrap_or_default())
        });
        parallel::run(py, threads.waiting_if(snapshot.is_remote), jobs, || work, Ok)
    })
}
