//! What differs between platforms, beyond what the crate hides.

use std::io;
use std::path::Path;

use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

/// A file's number within its file system. Unlike the device's number, it is the same on every client of a share.
#[cfg(unix)]
pub fn file_number(path: &Path) -> io::Result<u64> {
    Ok(std::os::unix::fs::MetadataExt::ino(&path.metadata()?))
}

#[cfg(windows)]
pub fn file_number(path: &Path) -> io::Result<u64> {
    Ok(winapi_util::file::information(std::fs::File::open(path)?)?.file_index())
}

/// As the `os` module would raise it: `OSError` picks its subclass by the system's number, which on Windows is no `errno`.
pub fn os_error(number: i32, path: &Path) -> PyErr {
    let message = io::Error::from_raw_os_error(number).to_string();
    let text = message.trim_end_matches(&format!(" (os error {number})")).to_owned();
    let path = path.as_os_str().to_owned();
    if cfg!(windows) { PyOSError::new_err((0, text, path, number)) } else { PyOSError::new_err((number, text, path)) }
}
