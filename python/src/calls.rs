//! Calls into Python that a daemon thread can be in when the interpreter exits.
//!
//! Before 3.14, CPython ends such a thread with `pthread_exit` as soon as it asks for the GIL. glibc then unwinds its
//! stack, which aborts the process at PyO3's `catch_unwind`. These calls put the thread to sleep instead, as 3.14 does.

use pyo3::ffi::PyObject;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyIterator, PyTuple};

unsafe extern "C-unwind" {
    fn PyObject_CallObject(callable: *mut PyObject, arguments: *mut PyObject) -> *mut PyObject;
    fn PyIter_Next(iterator: *mut PyObject) -> *mut PyObject;
}

struct SleepForever;

impl Drop for SleepForever {
    fn drop(&mut self) {
        loop {
            std::thread::park();
        }
    }
}

#[inline]
fn guarded(work: impl FnOnce() -> *mut PyObject) -> *mut PyObject {
    let guard = SleepForever;
    let result = work();
    std::mem::forget(guard);
    result
}

pub fn call<'py>(
    callable: &Bound<'py, PyAny>,
    arguments: impl IntoPyObject<'py, Output = Bound<'py, PyTuple>, Error: Into<PyErr>>,
) -> PyResult<Bound<'py, PyAny>> {
    let arguments = arguments.into_pyobject(callable.py()).map_err(Into::into)?;
    // SAFETY: the thread is attached, both objects are alive, and the result is a new reference or null with an error.
    unsafe {
        let result = guarded(|| PyObject_CallObject(callable.as_ptr(), arguments.as_ptr()));
        Bound::from_owned_ptr_or_err(callable.py(), result)
    }
}

pub fn call_method<'py>(
    object: &Bound<'py, PyAny>,
    name: &str,
    arguments: impl IntoPyObject<'py, Output = Bound<'py, PyTuple>, Error: Into<PyErr>>,
) -> PyResult<Bound<'py, PyAny>> {
    call(&object.getattr(name)?, arguments)
}

/// A module with no dot in its name.
pub fn import<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    static IMPORT: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    call(IMPORT.import(py, "builtins", "__import__")?, (name,))
}

pub fn iterate<'py>(iterable: &Bound<'py, PyAny>) -> PyResult<impl Iterator<Item = PyResult<Bound<'py, PyAny>>>> {
    let iterator: Bound<'py, PyIterator> = iterable.try_iter()?;
    Ok(std::iter::from_fn(move || {
        // SAFETY: the thread is attached, this is a live iterator, and the result is a new reference or null.
        let item = unsafe { Bound::from_owned_ptr_or_opt(iterator.py(), guarded(|| PyIter_Next(iterator.as_ptr()))) };
        item.map(Ok).or_else(|| PyErr::take(iterator.py()).map(Err))
    }))
}
