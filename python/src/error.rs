//! Turns failures into the exceptions of `capturefile_rs.errors`.

use std::io;
use std::path::{Path, PathBuf};

use capturefile::ErrorKind;
use pyo3::exceptions::{PyIndexError, PyMemoryError, PyValueError};
use pyo3::prelude::*;

use crate::{calls, platform};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure that can be made, and sent between threads, without the GIL.
#[derive(Debug)]
pub enum Error {
    Crate(capturefile::Error),
    Python(PyErr),
    Remote(Raised),
    /// One that the crate does not know: its class in `capturefile_rs.errors`, its file, and its message.
    Own(&'static str, PathBuf, String),
}

impl Error {
    #[cold]
    pub fn new(class: &'static str, operation: &str, path: &Path, problem: impl std::fmt::Display) -> Self {
        Self::Own(class, path.to_owned(), format!("cannot {operation} {}: {problem}", path.display()))
    }

    /// With no path, the object was never opened.
    #[cold]
    pub fn closed(path: Option<&Path>) -> Self {
        match path {
            Some(path) => Self::new("ClosedError", "use", path, "it is closed"),
            None => {
                let message = "no file has been opened: a subclass must call super().__init__(path)";
                Self::Own("ClosedError", PathBuf::new(), message.to_owned())
            }
        }
    }
}

/// An exception from reading a URL. It can be shown without the GIL.
#[derive(Debug)]
pub struct Raised {
    exception: PyErr,
    message: String,
}

impl Raised {
    pub fn new(exception: PyErr) -> Self {
        Self { message: exception.to_string(), exception }
    }

    pub fn io(exception: PyErr) -> io::Error {
        io::Error::other(Self::new(exception))
    }
}

impl std::fmt::Display for Raised {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(&self.message)
    }
}

impl std::error::Error for Raised {}

impl From<capturefile::Error> for Error {
    fn from(error: capturefile::Error) -> Self {
        Self::Crate(error)
    }
}

impl From<PyErr> for Error {
    fn from(error: PyErr) -> Self {
        Self::Python(error)
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Crate(error) => error.fmt(out),
            Self::Python(error) => error.fmt(out),
            Self::Remote(error) => error.fmt(out),
            Self::Own(_, _, message) => out.write_str(message),
        }
    }
}

impl std::error::Error for Error {}

impl From<Error> for PyErr {
    #[cold]
    fn from(error: Error) -> Self {
        Python::attach(|py| {
            match error {
                Error::Crate(error) => from_crate(py, &error),
                Error::Python(error) | Error::Remote(Raised { exception: error, .. }) => Ok(error),
                Error::Own(class, path, message) => instance(py, class, &path, &message).map(PyErr::from_value),
            }
            .unwrap_or_else(|failure| failure)
        })
    }
}

fn instance<'py>(py: Python<'py>, class: &str, path: &Path, message: &str) -> PyResult<Bound<'py, PyAny>> {
    let error = calls::call_method(py.import("capturefile_rs.errors")?.as_any(), class, (message,))?;
    error.setattr("path", path.as_os_str())?;
    Ok(error)
}

fn from_crate(py: Python<'_>, error: &capturefile::Error) -> PyResult<PyErr> {
    let message = error.to_string();
    let class = match error.kind() {
        ErrorKind::Io(cause) | ErrorKind::Input(cause) => return Ok(os_error(py, cause, error)),
        ErrorKind::OutOfRange { .. } => return Ok(PyIndexError::new_err(message)),
        ErrorKind::OutOfMemory { .. } => return Ok(PyMemoryError::new_err(message)),
        ErrorKind::InvalidArgument(_) => return Ok(PyValueError::new_err(message)),
        ErrorKind::NotCaptureFile { .. } => "NotCaptureFileError",
        ErrorKind::Truncated { .. } => "TruncatedError",
        ErrorKind::Cut { .. } => "CutError",
        ErrorKind::Damaged(_) => "DamagedError",
        ErrorKind::Unsupported { .. } | ErrorKind::WrongApplication { .. } => "UnsupportedError",
        ErrorKind::Dropped { .. } => "DroppedError",
        ErrorKind::Locked => "LockedError",
        ErrorKind::Replaced => "ReplacedError",
        ErrorKind::TooLarge { .. } => "InvalidRecordError",
        ErrorKind::OutcomeUnknown(_) => "OutcomeUnknownError",
        ErrorKind::WriterDisabled | ErrorKind::RollbackNeeded | ErrorKind::Forked => "WriterUnusableError",
        _ => "CaptureError",
    };
    let exception = instance(py, class, error.path(), &message)?;
    if let ErrorKind::Dropped { first, .. } = error.kind() {
        exception.setattr("first", first)?;
    }
    if let ErrorKind::Damaged(damage) = error.kind() {
        let range = py.import("builtins")?.getattr("range")?;
        let records = damage.records.as_ref().map(|lost| range.call1((lost.start, lost.end))).transpose()?;
        exception.setattr("offset", damage.offset)?;
        exception.setattr("records", records)?;
    }
    Ok(PyErr::from_value(exception))
}

fn os_error(py: Python<'_>, cause: &io::Error, error: &capturefile::Error) -> PyErr {
    if let Some(raised) = cause.get_ref().and_then(|inner| inner.downcast_ref::<Raised>()) {
        return raised.exception.clone_ref(py);
    }
    match cause.raw_os_error() {
        Some(number) => platform::os_error(number, error.path()),
        None => io::Error::new(cause.kind(), error.to_string()).into(),
    }
}
