//! All of the extension's `unsafe`: calls into Python, the buffer protocol, and Arrow's C interfaces.

use std::ffi::c_int;

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi};
use arrow_array::ffi_stream::ArrayStreamReader;
use arrow_array::{ArrayRef, make_array};
use arrow_schema::{ArrowError, Schema};
use capturefile::Record;
use pyo3::buffer::{PyBuffer, PyUntypedBuffer};
use pyo3::exceptions::{PyBufferError, PyValueError};
use pyo3::ffi::PyObject;
#[cfg(windows)]
use pyo3::ffi::{PyIter_Next, PyObject_CallObject};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyIterator, PyTuple};

use crate::calls;

// PyO3 declares these as unable to unwind, which holds only on Windows.
#[cfg(unix)]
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

/// A call that a daemon thread can be in when the interpreter exits.
///
/// Before 3.14, CPython ends such a thread with `pthread_exit` as soon as it asks for the GIL. glibc then unwinds its
/// stack, which aborts the process at PyO3's `catch_unwind`. This puts the thread to sleep instead, as 3.14 does.
pub fn call_object<'py>(callable: &Bound<'py, PyAny>, arguments: &Bound<'py, PyTuple>) -> PyResult<Bound<'py, PyAny>> {
    // SAFETY: the thread is attached, both objects are alive, and the result is a new reference or null with an error.
    unsafe {
        let result = guarded(|| PyObject_CallObject(callable.as_ptr(), arguments.as_ptr()));
        Bound::from_owned_ptr_or_err(callable.py(), result)
    }
}

/// A step of an iterator, guarded as [`call_object`] is.
#[inline]
pub fn next_item<'py>(iterator: &Bound<'py, PyIterator>) -> Option<PyResult<Bound<'py, PyAny>>> {
    // SAFETY: the thread is attached, this is a live iterator, and the result is a new reference or null.
    let item = unsafe { Bound::from_owned_ptr_or_opt(iterator.py(), guarded(|| PyIter_Next(iterator.as_ptr()))) };
    item.map(Ok).or_else(|| PyErr::take(iterator.py()).map(Err))
}

/// The owner of the bytes that `Reader.view` shows.
#[pyclass(frozen, module = "capturefile_rs._native")]
pub struct RecordBuffer(pub Record);

#[pymethods]
impl RecordBuffer {
    unsafe fn __getbuffer__(this: Bound<'_, Self>, view: *mut pyo3::ffi::Py_buffer, flags: c_int) -> PyResult<()> {
        let bytes: &[u8] = &this.get().0;
        let (start, len) = (bytes.as_ptr().cast_mut().cast(), bytes.len() as isize);
        // SAFETY: Python passes a valid `view`. It is marked read-only and takes a reference to this frozen object,
        // whose record keeps the bytes alive and in place.
        match unsafe { pyo3::ffi::PyBuffer_FillInfo(view, this.as_ptr(), start, len, 1, flags) } {
            0 => Ok(()),
            _ => Err(PyErr::fetch(this.py())),
        }
    }
}

/// A new NumPy array of `len` bytes, all of which `fill` must write.
pub fn new_numpy_bytes<'py, E: From<PyErr>>(
    py: Python<'py>,
    len: u128,
    fill: impl FnOnce(&mut [u8]) -> Result<(), E>,
) -> Result<Bound<'py, PyAny>, E> {
    let array = calls::call_method(&calls::import(py, "numpy")?, "zeros", (len, "uint8"))?;
    let buffer = PyBuffer::<u8>::get(&array)?;
    let bytes = buffer.as_slice_ptr().filter(|_| !buffer.readonly());
    let mut bytes = bytes.ok_or_else(|| PyBufferError::new_err("NumPy gave an array that cannot be filled"))?;
    // SAFETY: the memory is initialised and writable, `buffer` keeps it in place, and no other code has the array yet.
    fill(unsafe { bytes.as_mut() })?;
    Ok(array)
}

pub fn arrow_error(error: ArrowError) -> PyErr {
    PyValueError::new_err(format!("cannot read the Arrow data: {error}"))
}

/// The schema of an object that speaks Arrow's PyCapsule interface.
pub fn import_schema(source: &Bound<'_, PyAny>) -> PyResult<Schema> {
    let capsule = calls::call_method(source, "__arrow_c_schema__", ())?.cast_into::<PyCapsule>()?;
    let schema = capsule.pointer_checked(Some(c"arrow_schema"))?.cast::<FFI_ArrowSchema>();
    // SAFETY: by the interface, a capsule of this name holds this struct, and the capsule outlives the borrow.
    Schema::try_from(unsafe { schema.as_ref() }).map_err(arrow_error)
}

pub type Arrays = Box<dyn Iterator<Item = Result<ArrayRef, ArrowError>> + Send>;

/// The arrays of an object that speaks Arrow's PyCapsule interface.
pub fn import_arrays(source: &Bound<'_, PyAny>) -> PyResult<Arrays> {
    if let Some(export) = source.getattr_opt("__arrow_c_array__")? {
        let (schema, array): (Bound<'_, PyCapsule>, Bound<'_, PyCapsule>) = calls::call(&export, ())?.extract()?;
        let schema = schema.pointer_checked(Some(c"arrow_schema"))?.cast::<FFI_ArrowSchema>();
        let array = array.pointer_checked(Some(c"arrow_array"))?.cast::<FFI_ArrowArray>();
        // SAFETY: by the interface, capsules of these names hold these structs, and the consumer may move out of them.
        // Shadowing keeps both capsules alive to the end of this block.
        let data = unsafe { from_ffi(FFI_ArrowArray::from_raw(array.as_ptr()), schema.as_ref()) };
        return Ok(Box::new(std::iter::once(data.map(make_array))));
    }
    let capsule = calls::call_method(source, "__arrow_c_stream__", ())?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(c"arrow_array_stream"))?;
    // SAFETY: by the interface, a capsule of this name holds a stream, and the consumer may move out of it.
    let arrays = unsafe { ArrayStreamReader::from_raw(stream.cast().as_ptr()) };
    Ok(Box::new(arrays.map_err(arrow_error)?))
}

/// New memory from pyarrow's pool, which no Python code can reach before [`Self::finish`].
pub struct PoolBuffer {
    buffer: Py<PyAny>,
    view: PyUntypedBuffer,
}

impl PoolBuffer {
    pub fn new(pyarrow: &Bound<'_, PyAny>, len: usize) -> PyResult<Self> {
        let is_resizable = true;
        let buffer = calls::call_method(pyarrow, "allocate_buffer", (len.max(1), pyarrow.py().None(), is_resizable))?;
        let view = PyUntypedBuffer::get(&buffer)?;
        if view.readonly() || !view.is_c_contiguous() || view.len_bytes() < len.max(1) {
            return Err(PyBufferError::new_err("pyarrow gave a buffer that cannot be filled"));
        }
        Ok(Self { buffer: buffer.unbind(), view })
    }

    pub fn memory(&mut self) -> &mut [u8] {
        // SAFETY: the memory is writable, contiguous and not empty; `view` keeps it in place; and only `self` has it.
        // Its content is arbitrary, but comes from foreign code as a buffer of bytes, so Rust takes it as initialised.
        unsafe { std::slice::from_raw_parts_mut(self.view.buf_ptr().cast(), self.view.len_bytes()) }
    }

    /// A `pyarrow.Buffer` of the first `len` bytes, which must have been written.
    pub fn finish(self, py: Python<'_>, len: usize) -> PyResult<Bound<'_, PyAny>> {
        // Giving back the rest may copy the content.
        let shrinks = len < self.view.len_bytes() / 4 * 3;
        drop(self.view);
        let buffer = self.buffer.into_bound(py);
        calls::call_method(&buffer, "resize", (len, shrinks))?;
        Ok(buffer)
    }
}
