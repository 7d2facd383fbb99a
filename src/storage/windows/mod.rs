//! Windows. `unix/` has the same exports.

mod file;
mod lock;
mod map;
mod permissions;
#[cfg(test)]
mod tests;
mod volume;

use std::io;
use std::time::{Duration, Instant};

pub(super) use map::Mappings;
pub(crate) use volume::os_volume;
use windows_sys::Win32::Foundation::{
    ERROR_CRC, ERROR_DEVICE_HARDWARE_ERROR, ERROR_FILE_EXISTS, ERROR_INVALID_FUNCTION, ERROR_IO_DEVICE,
    ERROR_NOT_SUPPORTED, ERROR_READ_FAULT, ERROR_SECTOR_NOT_FOUND, WIN32_ERROR,
};
use windows_sys::core::BOOL;

/// Whether a read failed because the disk cannot deliver that part of the file.
pub(crate) fn is_bad_sector(error: &io::Error) -> bool {
    [ERROR_CRC, ERROR_SECTOR_NOT_FOUND, ERROR_READ_FAULT, ERROR_IO_DEVICE, ERROR_DEVICE_HARDWARE_ERROR]
        .iter()
        .any(|&code| has_code(error, code))
}

#[cfg(test)]
pub(super) fn bad_sector() -> io::Error {
    os_error(ERROR_CRC)
}

/// The error that the system gives for a name that is taken, with its number.
pub(super) fn already_exists() -> io::Error {
    os_error(ERROR_FILE_EXISTS)
}

fn os_error(code: WIN32_ERROR) -> io::Error {
    io::Error::from_raw_os_error(code as i32)
}

fn has_code(error: &io::Error, code: WIN32_ERROR) -> bool {
    error.raw_os_error() == Some(code as i32)
}

fn is_unsupported(error: &io::Error) -> bool {
    has_code(error, ERROR_NOT_SUPPORTED) || has_code(error, ERROR_INVALID_FUNCTION)
}

fn checked(succeeded: BOOL) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Makes a call again for as long as `patience` lasts, while it fails with `code`.
fn retrying<T>(code: WIN32_ERROR, patience: Duration, mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let mut first_failure = None;
    loop {
        match call() {
            Err(error)
                if has_code(&error, code) && first_failure.get_or_insert_with(Instant::now).elapsed() < patience =>
            {
                std::thread::sleep(Duration::from_millis(1));
            }
            result => return result,
        }
    }
}
