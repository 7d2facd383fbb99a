//! Locks on ranges of bytes. They belong to an open file, not to a process: threads exclude each other, and closing some
//! other descriptor of the same file does not release them.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;

use libc::{F_OFD_GETLK, F_OFD_SETLK, F_OFD_SETLKW, F_RDLCK, F_UNLCK, F_WRLCK, c_int, c_short};
use rustix::fs::{FlockOperation, flock};

use super::file::is_unsupported;
use crate::storage::WRITER_BYTE;

pub(super) fn try_lock(file: &File, wait: bool) -> io::Result<bool> {
    let (command, whole) = match wait {
        true => (F_OFD_SETLKW, FlockOperation::LockExclusive),
        false => (F_OFD_SETLK, FlockOperation::NonBlockingLockExclusive),
    };
    match or_without_ranges(control(file, WRITER_BYTE, command, F_WRLCK as _), || Ok(flock(file, whole)?)) {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => Ok(false),
        result => result.map(|()| true),
    }
}

pub(super) fn unlock(file: &File) -> io::Result<()> {
    or_without_ranges(control(file, WRITER_BYTE, F_OFD_SETLK, F_UNLCK as _), || file.unlock())
}

/// A file system that cannot answer has no locks for a writer to hold. On macOS this sees `flock` locks too.
pub(super) fn is_locked(file: &File) -> bool {
    control(file, WRITER_BYTE, F_OFD_GETLK, F_RDLCK as _).is_ok_and(|kind| kind != F_UNLCK as c_short)
}

pub(super) fn lock_range(file: &File, bytes: Range<u64>) -> io::Result<()> {
    loop {
        match control(file, bytes.clone(), F_OFD_SETLKW, F_WRLCK as _) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return or_without_ranges(result, || Ok(())),
        }
    }
}

pub(super) fn unlock_range(file: &File, bytes: Range<u64>) -> io::Result<()> {
    or_without_ranges(control(file, bytes, F_OFD_SETLK, F_UNLCK as _), || Ok(()))
}

/// Some of macOS's network file systems can lock only whole files. There the writer's lock covers every range.
fn or_without_ranges(result: io::Result<c_short>, instead: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if cfg!(target_vendor = "apple") && is_unsupported(&error) => instead(),
        result => result.map(drop),
    }
}

/// Returns the kind of lock that the call leaves in its argument, which is how a query answers.
fn control(file: &File, bytes: Range<u64>, command: c_int, kind: c_short) -> io::Result<c_short> {
    let mut range = libc::flock {
        l_type: kind,
        l_whence: libc::SEEK_SET as c_short,
        l_start: bytes.start as i64,
        l_len: (bytes.end - bytes.start) as i64,
        l_pid: 0,
    };
    // SAFETY: the descriptor is open, and these commands touch only the `flock` that they are given.
    match unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut range) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(range.l_type),
    }
}
