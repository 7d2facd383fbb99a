//! Typed columns from JSON records.
//!
//! A block's records are first walked to find where the wanted values lie (`locate`, with `shapes` as its short cut),
//! and then each column converts its own (`columns`). `infer` chooses types from a sample.

mod columns;
mod infer;
mod locate;
mod scan;
mod shapes;

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{FieldRef, Schema};
use multiversion::multiversion;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use self::columns::Column;
pub use self::infer::Sample;
use self::locate::{Locator, Paths};
pub use self::scan::Row;
use self::scan::Span;

/// How much of a wrong value an error shows.
const SHOWN_BYTES: usize = 60;
/// So many records are parsed together, while they are in the processor's cache.
const ROWS_A_STEP: usize = 128;

/// The fields to read, and what to do about a record that does not fit them.
pub struct Fields {
    pub fields: Vec<FieldRef>,
    paths: Arc<Paths>,
    nulls_on_error: bool,
}

impl Fields {
    pub fn new(schema: &Schema, nulls_on_error: bool) -> PyResult<Self> {
        // Any field may be missing, whatever the schema says.
        let nullable = |field: &FieldRef| Arc::new(field.as_ref().clone().with_nullable(true));
        let fields: Vec<FieldRef> = schema.fields().iter().map(nullable).collect();
        let mut paths = Paths::default();
        for (column, field) in fields.iter().enumerate() {
            if columns::new(field).is_none() {
                return Err(PyTypeError::new_err(format!(
                    "the field {:?} cannot be read as {}: ask for an integer, a float, a boolean, a timestamp or a string. \
                     A string gives arrays and objects as JSON text, and a name such as \"a.b\" looks inside an object",
                    field.name(),
                    field.data_type()
                )));
            }
            if !paths.insert(field.name(), column) {
                return Err(PyValueError::new_err(format!("the field {:?} is asked for twice", field.name())));
            }
        }
        Ok(Self { fields, paths: Arc::new(paths), nulls_on_error })
    }

    /// Those that have one of these names.
    pub fn only(&self, names: &[String]) -> PyResult<Self> {
        let kept = self.fields.iter().filter(|field| names.contains(field.name()));
        Self::new(&Schema::new(Vec::from_iter(kept.cloned())), self.nulls_on_error)
    }
}

/// A record that does not fit the fields.
pub struct Misfit {
    pub number: u64,
    /// It completes "record 7 …".
    pub problem: String,
}

/// Gathers the fields of records into columns.
pub struct Parser {
    fields: Arc<Fields>,
    locator: Locator,
    /// For each column, where each row's value lies.
    spans: Vec<Span>,
    columns: Vec<Box<dyn Column>>,
}

impl Parser {
    pub fn new(fields: &Arc<Fields>) -> Self {
        let columns = fields.fields.iter().filter_map(|field| columns::new(field)).collect();
        let locator = Locator::new(Arc::clone(&fields.paths));
        Self { fields: Arc::clone(fields), locator, spans: Vec::new(), columns }
    }

    /// Adds these rows of `bytes`. The error is that of the first row that has one, and spoils the columns.
    pub fn push(&mut self, bytes: &[u8], rows: &[Row]) -> Result<(), Misfit> {
        rows.chunks(ROWS_A_STEP).try_for_each(|rows| self.push_few(bytes, rows))
    }

    fn push_few(&mut self, bytes: &[u8], rows: &[Row]) -> Result<(), Misfit> {
        let width = self.columns.len();
        if width == 0 {
            return Ok(());
        }
        self.spans.clear();
        self.spans.resize(rows.len() * width, Span::MISSING);
        let not_json = self.locator.locate(bytes, rows, &mut self.spans).filter(|_| !self.fields.nulls_on_error);
        let mut first_misfit =
            not_json.map(|(row, problem)| Misfit { number: rows[row].number, problem: format!("is not {problem}") });
        for ((column, spans), field) in
            self.columns.iter_mut().zip(self.spans.chunks(rows.len())).zip(&self.fields.fields)
        {
            let first_wrong = column.push(bytes, spans);
            let Some(row) = first_wrong.filter(|_| !self.fields.nulls_on_error) else { continue };
            if first_misfit.as_ref().is_none_or(|misfit| rows[row].number < misfit.number) {
                let problem = wrong_value(field, spans[row].text(bytes));
                first_misfit = Some(Misfit { number: rows[row].number, problem });
            }
        }
        first_misfit.map_or(Ok(()), Err)
    }

    /// About how much memory the columns take.
    pub fn bytes(&self) -> usize {
        self.columns.iter().map(|column| column.bytes()).sum()
    }

    /// Takes the columns, and starts new ones.
    pub fn finish(&mut self) -> impl Iterator<Item = ArrayRef> {
        self.columns.iter_mut().map(|column| column.finish())
    }
}

/// Runs a hot loop, which must be inlined, as compiled for this processor.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt"))]
#[inline(never)]
fn with_newer_instructions<T, Work: FnOnce() -> T>(work: Work) -> T {
    work()
}

fn wrong_value(field: &FieldRef, value: &[u8]) -> String {
    let shown = String::from_utf8_lossy(&value[..value.len().min(SHOWN_BYTES)]);
    let more = if value.len() > SHOWN_BYTES { "…" } else { "" };
    format!("has {shown}{more} in the field {:?}, which cannot be read as {}", field.name(), field.data_type())
}
