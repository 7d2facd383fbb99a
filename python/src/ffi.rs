//! All of the package's `unsafe`: the buffer protocol, Arrow's C interfaces, and a hint to the kernel.

use std::ffi::c_int;

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi};
use arrow_array::ffi_stream::ArrayStreamReader;
use arrow_array::{ArrayRef, make_array};
use arrow_schema::ArrowError;
use capturefile::Record;
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::{PyBufferError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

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
    let array = py.import("numpy")?.call_method1("zeros", (len, "uint8"))?;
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

pub type Arrays = Box<dyn Iterator<Item = Result<ArrayRef, ArrowError>> + Send>;

/// The arrays of an object that speaks Arrow's PyCapsule interface, or `None` if it does not.
pub fn import_arrays(source: &Bound<'_, PyAny>) -> PyResult<Option<Arrays>> {
    if let Some(export) = source.getattr_opt("__arrow_c_array__")? {
        let (schema, array): (Bound<'_, PyCapsule>, Bound<'_, PyCapsule>) = export.call0()?.extract()?;
        let schema = schema.pointer_checked(Some(c"arrow_schema"))?.cast::<FFI_ArrowSchema>();
        let array = array.pointer_checked(Some(c"arrow_array"))?.cast::<FFI_ArrowArray>();
        // SAFETY: by the interface, capsules of these names hold these structs, and the consumer may move out of them.
        // Shadowing keeps both capsules alive to the end of this block.
        let data = unsafe { from_ffi(FFI_ArrowArray::from_raw(array.as_ptr()), schema.as_ref()) };
        return Ok(Some(Box::new(std::iter::once(data.map(make_array)))));
    }
    let Some(export) = source.getattr_opt("__arrow_c_stream__")? else { return Ok(None) };
    let capsule = export.call0()?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(c"arrow_array_stream"))?;
    // SAFETY: by the interface, a capsule of this name holds a stream, and the consumer may move out of it.
    let arrays = unsafe { ArrayStreamReader::from_raw(stream.cast().as_ptr()) };
    Ok(Some(Box::new(arrays.map_err(arrow_error)?)))
}

/// Asks for huge pages behind a large buffer that is about to be filled. Faulting in small ones costs more than
/// decoding the records that go there.
#[cfg(target_os = "linux")]
pub fn prefer_huge_pages(buffer: &mut Vec<u8>) {
    const HUGE_PAGE: usize = 2 << 20;
    let spare = buffer.spare_capacity_mut();
    let skipped = spare.as_ptr().align_offset(HUGE_PAGE);
    if let Some(aligned) = spare.get_mut(skipped..).filter(|aligned| aligned.len() >= HUGE_PAGE) {
        // SAFETY: the range lies within the buffer, and this advice changes no content.
        unsafe {
            libc::madvise(aligned.as_mut_ptr().cast(), aligned.len() / HUGE_PAGE * HUGE_PAGE, libc::MADV_HUGEPAGE)
        };
    }
}

#[cfg(not(target_os = "linux"))]
pub fn prefer_huge_pages(_: &mut Vec<u8>) {}
