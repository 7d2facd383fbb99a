//! Paths and records, in the forms that Python programs have them in.

use std::path::PathBuf;

use pyo3::exceptions::PyTypeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyMemoryView, PyString};

use crate::calls;

/// A `str`, `bytes` or `os.PathLike`.
pub fn path(path: &Bound<'_, PyAny>) -> PyResult<PathBuf> {
    calls::call_method(&calls::import(path.py(), "os")?, "fsdecode", (path,))?.extract()
}

/// Calls `work` with the bytes of a record: a bytes-like object, or a `str` in UTF-8. They cannot change meanwhile,
/// so it may release the GIL.
#[inline]
pub fn with_record<T, E: From<PyErr>>(
    record: &Bound<'_, PyAny>,
    work: impl FnOnce(&[u8]) -> Result<T, E>,
) -> Result<T, E> {
    if let Ok(bytes) = record.cast::<PyBytes>() {
        work(bytes.as_bytes())
    } else if let Ok(text) = record.cast::<PyString>() {
        work(text.encode_utf8()?.as_bytes())
    } else {
        work(copy_of_buffer(record, "a record must be bytes-like or a str")?.as_bytes())
    }
}

/// The content of a bytes-like object. `rule` says what was expected of any other.
pub fn copy_of_buffer<'py>(object: &Bound<'py, PyAny>, rule: &str) -> PyResult<Bound<'py, PyBytes>> {
    if let Ok(bytes) = object.cast::<PyBytes>() {
        return Ok(bytes.clone());
    }
    let py = object.py();
    match PyMemoryView::from(object) {
        // An array of objects exports their addresses.
        Ok(view) if view.getattr(intern!(py, "format"))?.ne("O")? => {
            Ok(view.call_method0(intern!(py, "tobytes"))?.cast_into()?)
        }
        Err(error) if !error.is_instance_of::<PyTypeError>(py) => Err(error),
        _ => Err(PyTypeError::new_err(format!("{rule}, not {}", object.get_type().name()?))),
    }
}
