//! Makes the batches of one part: scans it, filters its records, and gathers them or their fields.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, LargeBinaryArray, LargeStringArray, RecordBatch, RecordBatchOptions};
use arrow_buffer::{Buffer, OffsetBuffer};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use capturefile::time::Filter;
use capturefile::{Batch, Scan};
use memchr::memmem::Finder;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::part::Part;
use crate::bulk::{Packed, spans};
use crate::error::Result;
use crate::ffi::arrow_error;
use crate::fields::{Fields, Parser, Row};
use crate::snapshot::Snapshot;

/// Consumers hold several batches of a stream at once.
const BATCH_BYTES: usize = 1 << 20;
/// A batch ends after this many bytes of records, however few it has kept, so that its consumer can be interrupted.
const BATCH_INPUT_BYTES: usize = 16 << 20;
/// What the number and the offset add to each record.
const BYTES_PER_ROW: usize = 16;

/// Which records to keep, and which columns to make of them.
#[derive(Clone)]
pub struct Query {
    pub schema: SchemaRef,
    pub number_column: Option<String>,
    /// With none, the records themselves make a column.
    pub fields: Option<Arc<Fields>>,
    pub utf8: bool,
    pub contains: Option<Finder<'static>>,
}

impl Query {
    pub fn new(
        number_column: Option<String>,
        fields: Option<Fields>,
        utf8: bool,
        contains: Option<&[u8]>,
    ) -> PyResult<Self> {
        // A record can be 4 GiB, which is past the offsets of the plain types.
        let record = Field::new("record", if utf8 { DataType::LargeUtf8 } else { DataType::LargeBinary }, false);
        let mut columns = fields.as_ref().map_or_else(|| vec![Arc::new(record)], |fields| fields.fields.clone());
        if let Some(name) = &number_column {
            if columns.iter().any(|column| column.name() == name) {
                return Err(PyValueError::new_err(format!("number_column cannot be {name:?}: another column is")));
            }
            columns.insert(0, Arc::new(Field::new(name, DataType::Int64, false)));
        }
        let contains = contains.map(|text| Finder::new(text).into_owned());
        Ok(Self { schema: Arc::new(Schema::new(columns)), number_column, fields: fields.map(Arc::new), utf8, contains })
    }

    /// Whether it gives every record of these parts as it is.
    pub fn is_plain(&self, parts: &[Part]) -> bool {
        self.fields.is_none() && self.contains.is_none() && parts.iter().all(|part| part.window.is_none())
    }
}

/// A part that is being read.
pub struct Job {
    /// Its range is what remains.
    part: Part,
    snapshot: Arc<Snapshot>,
    scan: Scan,
}

impl Job {
    pub fn new(part: Part) -> Result<Self> {
        let snapshot = part.file.open()?;
        Ok(Self { scan: snapshot.reader.scan(part.range.clone()), snapshot, part })
    }

    pub fn is_done(&self) -> bool {
        self.part.range.is_empty()
    }
}

/// What one thread keeps from job to job. It is of no use after an error.
pub struct Worker {
    query: Arc<Query>,
    parser: Option<Parser>,
    /// The records that are kept of one block.
    rows: Vec<Row>,
}

impl Worker {
    pub fn new(query: &Arc<Query>) -> Self {
        Self { query: Arc::clone(query), parser: query.fields.as_ref().map(Parser::new), rows: Vec::new() }
    }

    /// Takes whole blocks until they fill a batch. It may keep no record of them.
    pub fn next_batch(&mut self, Job { part, snapshot, scan }: &mut Job) -> Result<RecordBatch> {
        let Self { query, parser, rows } = self;
        let is_plain = query.is_plain(std::slice::from_ref(part));
        let expected_rows = if is_plain { part.len().min(snapshot.records_in(BATCH_BYTES)) } else { 0 };
        let expected_bytes = expected_rows.saturating_mul(snapshot.mean_record_bytes).min(BATCH_BYTES);
        let mut records = Packed::with_capacity(expected_rows, expected_bytes + expected_bytes / 4)?;
        let mut numbers = Vec::with_capacity(expected_rows);
        let mut filter = part.window.as_ref().map(|window| window.filter(&snapshot.reader));
        let (mut count, mut input_bytes) = (0, 0);

        while parser.as_ref().map_or(records.bytes.len(), Parser::bytes) + count * BYTES_PER_ROW < BATCH_BYTES
            && input_bytes < BATCH_INPUT_BYTES
            && let Some(block) = scan.next_batch()?
        {
            let bytes = block.bytes();
            part.range.start = block.first() + block.len() as u64;
            input_bytes += bytes.len() + block.len();
            let refuse_if_any =
                |wrong: Option<u64>| wrong.map_or(Ok(()), |number| Err(part.invalid(snapshot, number, "is not UTF-8")));
            if is_plain {
                count += block.len();
                if query.number_column.is_some() {
                    numbers.extend((part.base + block.first()) as i64..(part.base + part.range.start) as i64);
                }
                if query.utf8 {
                    refuse_if_any(first_not_utf8(bytes, (block.first()..).zip(block)))?;
                }
                records.extend(block)?;
                continue;
            }
            choose_rows(block, query.contains.as_ref(), filter.as_mut(), rows)?;
            count += rows.len();
            if query.number_column.is_some() {
                numbers.extend(rows.iter().map(|row| (part.base + row.number) as i64));
            }
            if let Some(parser) = parser {
                parser.push(bytes, rows).map_err(|misfit| part.invalid(snapshot, misfit.number, misfit.problem))?;
                continue;
            }
            if query.utf8 {
                refuse_if_any(first_not_utf8(bytes, rows.iter().map(|row| (row.number, row.text(bytes)))))?;
            }
            rows.iter().try_for_each(|row| records.push(row.text(bytes)))?;
        }

        let mut columns =
            Vec::from_iter(query.number_column.as_ref().map(|_| Arc::new(Int64Array::from(numbers)) as _));
        match parser {
            Some(parser) => columns.extend(parser.finish()),
            None => columns.push(record_column(records, query.utf8)),
        }
        let options = RecordBatchOptions::new().with_row_count(Some(count));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&query.schema), columns, &options).map_err(arrow_error)?)
    }
}

fn choose_rows(
    block: Batch<'_>,
    contains: Option<&Finder<'_>>,
    mut filter: Option<&mut Filter<'_>>,
    rows: &mut Vec<Row>,
) -> Result<()> {
    let bytes = block.bytes();
    let all = spans(block).enumerate().map(|(position, Range { start, end })| Row {
        number: block.first() + position as u64,
        start,
        end,
    });
    rows.clear();
    if contains.is_none() && filter.is_none() {
        rows.extend(all);
        return Ok(());
    }
    // One search passes over many records.
    let find_from = |start: usize| match contains {
        Some(text) => text.find(&bytes[start..]).map(|at| start + at..start + at + text.needle().len()),
        None => Some(start..start),
    };
    let mut found = find_from(0);
    for row in all {
        if found.as_ref().is_some_and(|found| found.start < row.start) {
            found = find_from(row.start);
        }
        let Some(found) = &found else { break };
        if found.end <= row.end && filter.as_mut().map_or(Ok(true), |time| time.admits(row.number, row.text(bytes)))? {
            rows.push(row);
        }
    }
    Ok(())
}

/// Of some numbered records that lie in `bytes`.
pub fn first_not_utf8<'a>(bytes: &[u8], mut records: impl Iterator<Item = (u64, &'a [u8])>) -> Option<u64> {
    if bytes.is_ascii() {
        return None;
    }
    records.find(|(_, record)| str::from_utf8(record).is_err()).map(|(number, _)| number)
}

/// With `utf8`, the records have been checked.
fn record_column(records: Packed, utf8: bool) -> ArrayRef {
    let (offsets, bytes) = (OffsetBuffer::new(records.offsets.into()), Buffer::from_vec(records.bytes));
    match utf8 {
        true => Arc::new(LargeStringArray::new(offsets, bytes, None)),
        false => Arc::new(LargeBinaryArray::new(offsets, bytes, None)),
    }
}
