//! Appending what an iterable, a NumPy array or an Arrow array holds.

use std::cell::RefCell;
use std::fmt::Debug;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use capturefile::Writer;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyDict, PyMemoryView, PySequence, PySlice, PyString};

use crate::arguments::with_record;
use crate::calls;
use crate::error::{Error, Result};
use crate::ffi::{arrow_error, import_arrays};
use crate::snapshot::LARGE_RECORD_BYTES;

/// How much to append between two looks for a signal.
const STEP_BYTES: usize = 1 << 20;
const BYTES_PER_OBJECT: usize = 64;

/// Lends a writer for one step at a time, so that the source's own code can use it in between.
pub trait Target {
    fn with<T>(&self, py: Python<'_>, work: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T>;

    fn without_gil<T: Send>(&self, py: Python<'_>, work: impl FnOnce(&mut Writer) -> Result<T> + Send) -> Result<T> {
        self.with(py, |writer| py.detach(|| work(writer)))
    }

    #[inline]
    fn append(&self, py: Python<'_>, record: &[u8]) -> Result<u64> {
        let append = |writer: &mut Writer| Ok(writer.append(record)?);
        if record.len() < LARGE_RECORD_BYTES { self.with(py, append) } else { self.without_gil(py, append) }
    }
}

impl Target for RefCell<&mut Writer> {
    fn with<T>(&self, _: Python<'_>, work: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        work(&mut self.borrow_mut())
    }
}

pub fn extend(target: &impl Target, source: &Bound<'_, PyAny>) -> Result<()> {
    let py = source.py();
    let is_one_record = source.is_instance_of::<PyString>()
        || source.is_instance_of::<PyBytes>()
        || source.is_instance_of::<PyByteArray>()
        || source.is_instance_of::<PyMemoryView>();
    if is_one_record {
        return Err(PyTypeError::new_err("extend takes many records; use append for one").into());
    }
    if is_plain_numpy_array(source)? {
        return from_numpy(target, source);
    }
    let is_pandas = is_from_pandas(source)?;
    if is_pandas && let Some(column) = pandas_column(source)? {
        return extend(target, &column);
    }
    let arrays = if is_better_iterated(source, is_pandas)? { None } else { import_arrays(source)? };
    let Some(mut arrays) = arrays else { return from_iterable(target, source) };
    while let Some(array) = py.detach(|| arrays.next()) {
        from_arrow(py, target, &record_column(array.map_err(arrow_error)?)?)?;
    }
    Ok(())
}

fn is_from_pandas(source: &Bound<'_, PyAny>) -> PyResult<bool> {
    source.get_type().mro().iter().try_fold(false, |found, class| {
        Ok(found || class.getattr("__module__")?.str()?.to_cow()?.split('.').next() == Some("pandas"))
    })
}

/// The records' column, if this pandas object is a frame. Its Arrow form would have the index as one more column.
fn pandas_column<'py>(source: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
    if source.get_type().getattr_opt("columns")?.is_none() {
        return Ok(None);
    }
    let names: Vec<_> = calls::iterate(&source.getattr("columns")?)?.collect::<PyResult<_>>()?;
    let named: Vec<_> = names.iter().filter(|name| names.len() == 1 || name.eq("record").unwrap_or(false)).collect();
    match named[..] {
        [name] => calls::call_method(source, "__getitem__", (name,)).map(Some),
        _ => Err(no_record_column(&names)),
    }
}

/// A reader's errors would lose their classes in an Arrow stream. A pandas series that Arrow does not back exports it
/// by converting itself, which needs pyarrow and may fail.
fn is_better_iterated(source: &Bound<'_, PyAny>, is_pandas: bool) -> PyResult<bool> {
    if source.cast::<PySequence>().is_ok() {
        return Ok(true);
    }
    let Some(dtype) = source.getattr_opt("dtype")?.filter(|_| is_pandas) else { return Ok(false) };
    dtype.getattr_opt("storage")?.map_or(Ok(true), |storage| storage.ne("pyarrow"))
}

fn from_iterable(target: &impl Target, source: &Bound<'_, PyAny>) -> Result<()> {
    let (py, mut step_bytes) = (source.py(), 0);
    for record in calls::iterate(source)? {
        with_record(&record?, |record| {
            step_bytes += record.len() + BYTES_PER_OBJECT;
            target.append(py, record)
        })?;
        if step_bytes > STEP_BYTES {
            step_bytes = 0;
            crate::parallel::pause(py)?;
        }
    }
    Ok(())
}

/// Whether this is an array whose rows are records just as they lie in memory. Strings and objects are not.
fn is_plain_numpy_array(source: &Bound<'_, PyAny>) -> PyResult<bool> {
    let modules = source.py().import("sys")?.getattr("modules")?.cast_into::<PyDict>()?;
    let Some(numpy) = modules.get_item("numpy")?.filter(|numpy| !numpy.is_none()) else { return Ok(false) };
    if !source.is_instance(&numpy.getattr("ndarray")?)? {
        return Ok(false);
    }
    let dtype = source.getattr("dtype")?;
    let kind: char = dtype.getattr("kind")?.extract()?;
    if kind == 'V' && dtype.getattr("hasobject")?.is_truthy()? {
        return Err(PyTypeError::new_err("a dtype with objects in it cannot be stored"));
    }
    Ok(!"OSUT".contains(kind) && source.getattr("nbytes")?.is_truthy()?)
}

fn from_numpy(target: &impl Target, array: &Bound<'_, PyAny>) -> Result<()> {
    let (py, rows) = (array.py(), array.len()?);
    let width = array.getattr("nbytes")?.extract::<usize>()? / rows;
    let step = (STEP_BYTES / width).max(1);
    for start in (0..rows).step_by(step) {
        let part = array.get_item(PySlice::new(py, start as isize, (start + step) as isize, 1))?;
        let part = calls::call_method(&part, "tobytes", ())?;
        with_record(&part, |bytes| target.without_gil(py, |writer| Ok(writer.append_fixed(width, bytes)?)))?;
        py.check_signals()?;
    }
    Ok(())
}

/// Of a table, its only column or the one named `record`.
fn record_column(array: ArrayRef) -> PyResult<ArrayRef> {
    let Some(table) = array.as_struct_opt() else { return Ok(array) };
    match table.columns() {
        _ if table.null_count() > 0 => Err(null_error()),
        [only] => Ok(only.clone()),
        _ => table.column_by_name("record").cloned().ok_or_else(|| no_record_column(&table.column_names())),
    }
}

fn no_record_column(names: &[impl Debug]) -> PyErr {
    PyTypeError::new_err(format!("a table needs one column, or one named \"record\"; this has {names:?}"))
}

fn null_error() -> PyErr {
    PyValueError::new_err("a record cannot be null: drop or fill the nulls first")
}

fn from_arrow(py: Python<'_>, target: &impl Target, array: &ArrayRef) -> Result<()> {
    if array.logical_null_count() > 0 {
        return Err(null_error().into());
    }
    let (record_at, mut next) = (accessor(array)?, 0);
    while next < array.len() {
        target.without_gil(py, |writer| {
            let mut step_bytes = 0;
            while next < array.len() && step_bytes < 4 * STEP_BYTES {
                let record = record_at(next);
                writer.append(record)?;
                (next, step_bytes) = (next + 1, step_bytes + record.len() + 8);
            }
            Ok(())
        })?;
        py.check_signals()?;
    }
    Ok(())
}

type Accessor<'a> = Box<dyn Fn(usize) -> &'a [u8] + Sync + 'a>;

fn accessor(array: &ArrayRef) -> Result<Accessor<'_>> {
    fn boxed<'a, A: Sync, Value>(array: &'a A, value: fn(&A, usize) -> &Value) -> Accessor<'a>
    where
        Value: AsRef<[u8]> + ?Sized + 'a,
    {
        Box::new(move |index| value(array, index).as_ref())
    }
    Ok(match array.data_type() {
        DataType::Binary => boxed(array.as_binary::<i32>(), |array, index| array.value(index)),
        DataType::LargeBinary => boxed(array.as_binary::<i64>(), |array, index| array.value(index)),
        DataType::BinaryView => boxed(array.as_binary_view(), |array, index| array.value(index)),
        DataType::FixedSizeBinary(_) => boxed(array.as_fixed_size_binary(), |array, index| array.value(index)),
        DataType::Utf8 => boxed(array.as_string::<i32>(), |array, index| array.value(index)),
        DataType::LargeUtf8 => boxed(array.as_string::<i64>(), |array, index| array.value(index)),
        DataType::Utf8View => boxed(array.as_string_view(), |array, index| array.value(index)),
        _ if array.is_empty() => Box::new(|_| &[]),
        other => {
            let message = format!("Arrow records must be binary or strings, not {other}: cast them first");
            return Err(Error::Python(PyTypeError::new_err(message)));
        }
    })
}
