//! The writer's lock. It belongs to an open file, not to a process: threads exclude each other, and closing some
//! other descriptor of the same file does not release it.

use std::fs::File;
use std::io;

use crate::storage::WRITER_BYTE;

#[cfg(target_os = "linux")]
pub(super) fn try_lock(file: &File, wait: bool) -> io::Result<bool> {
    match set_lock(file, WRITER_BYTE, if wait { libc::F_OFD_SETLKW } else { libc::F_OFD_SETLK }, libc::F_WRLCK) {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => Ok(false),
        result => result.map(|()| true),
    }
}

#[cfg(target_os = "linux")]
pub(super) fn unlock(file: &File) -> io::Result<()> {
    set_lock(file, WRITER_BYTE, libc::F_OFD_SETLK, libc::F_UNLCK)
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub(super) fn set_lock(
    file: &File,
    bytes: std::ops::Range<u64>,
    command: libc::c_int,
    kind: libc::c_int,
) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    let range = libc::flock {
        l_type: kind as libc::c_short,
        l_whence: libc::SEEK_SET as libc::c_short,
        l_start: bytes.start as i64,
        l_len: (bytes.end - bytes.start) as i64,
        l_pid: 0,
    };
    // SAFETY: the descriptor is open, and these commands only read the `flock` that they are given.
    match unsafe { libc::fcntl(file.as_raw_fd(), command, &raw const range) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

/// A file system that cannot answer has no locks for a writer to hold.
#[allow(unsafe_code)]
pub(super) fn is_locked(file: &File) -> bool {
    use std::os::fd::AsRawFd;

    #[cfg(target_os = "linux")]
    const QUERY: libc::c_int = libc::F_OFD_GETLK;
    // On macOS this sees `flock` locks too.
    #[cfg(not(target_os = "linux"))]
    const QUERY: libc::c_int = libc::F_GETLK;
    let mut range = libc::flock {
        l_type: libc::F_RDLCK as libc::c_short,
        l_whence: libc::SEEK_SET as libc::c_short,
        l_start: WRITER_BYTE.start as i64,
        l_len: 1,
        l_pid: 0,
    };
    // SAFETY: the descriptor is open, and the command writes only to the `flock` that it is given.
    let is_answered = unsafe { libc::fcntl(file.as_raw_fd(), QUERY, &raw mut range) } != -1;
    is_answered && range.l_type != libc::F_UNLCK as libc::c_short
}

#[cfg(not(target_os = "linux"))]
pub(super) fn try_lock(file: &File, wait: bool) -> io::Result<bool> {
    if wait {
        return file.lock().map(|()| true);
    }
    match file.try_lock() {
        Ok(()) => Ok(true),
        Err(std::fs::TryLockError::WouldBlock) => Ok(false),
        Err(std::fs::TryLockError::Error(error)) => Err(error),
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn unlock(file: &File) -> io::Result<()> {
    file.unlock()
}
