//! The compiled half of the Python package: conversions, threads and the GIL. All storage logic is the crate's.
//!
//! Two rules keep threads and `fork` safe. A reader's mutex is never held while Python code may run, and no thread
//! outlives the call that started it, except the compression threads of a writer.

mod any_writer;
mod arguments;
mod arrow;
mod bulk;
mod calls;
mod check;
mod error;
mod extend;
#[allow(unsafe_code)]
mod ffi;
mod fields;
mod indexes;
mod iterator;
mod options;
mod parallel;
mod platform;
mod reader;
mod remote;
mod series;
mod snapshot;
mod time;
mod writer;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<arrow::ArrowStream>()?;
    module.add_class::<arrow::Selection>()?;
    module.add_class::<iterator::Gate>()?;
    module.add_class::<options::ReadOptions>()?;
    module.add_class::<reader::Reader>()?;
    module.add_class::<series::Series>()?;
    module.add_class::<writer::Writer>()?;
    module.add_function(wrap_pyfunction!(check::recover, module)?)?;
    module.add_function(wrap_pyfunction!(check::verify, module)?)?;
    module.add_function(wrap_pyfunction!(remote::is_url, module)?)?;
    module.add_function(wrap_pyfunction!(time::parse_time, module)?)?;
    module.add_function(wrap_pyfunction!(writer::create_whole, module)?)
}
