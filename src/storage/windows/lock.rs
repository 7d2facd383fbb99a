//! Locks on ranges of bytes. They belong to an open file, and no other open file can read or write the bytes.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::windows::fs::FileExt;
use std::os::windows::io::AsRawHandle;
use std::time::Duration;

use windows_sys::Win32::Foundation::ERROR_LOCK_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::{
    LOCK_FILE_FLAGS, LOCKFILE_EXCLUSIVE_LOCK, LOCKFILE_FAIL_IMMEDIATELY, LockFileEx, UnlockFile,
};
use windows_sys::Win32::System::IO::OVERLAPPED;

use super::{checked, has_code, retrying};
use crate::storage::WRITER_BYTE;

/// The only documented way to ask about a lock is to take it, which would turn a writer away. So a writer also locks
/// this byte, for others to try, and does without it if one of them is slow to let go.
const PRESENCE_BYTE: Range<u64> = WRITER_BYTE.start - 1..WRITER_BYTE.start;
const PRESENCE_PATIENCE: Duration = Duration::from_millis(50);

const EXCLUSIVE_NOW: LOCK_FILE_FLAGS = LOCKFILE_EXCLUSIVE_LOCK | LOCKFILE_FAIL_IMMEDIATELY;

/// Locks do not nest: `file` must not hold this one already.
pub(super) fn try_lock(file: &File, wait: bool) -> io::Result<bool> {
    match set_lock(file, WRITER_BYTE, if wait { LOCKFILE_EXCLUSIVE_LOCK } else { EXCLUSIVE_NOW }) {
        Err(error) if has_code(&error, ERROR_LOCK_VIOLATION) => return Ok(false),
        result => result?,
    }
    let _ = retrying(ERROR_LOCK_VIOLATION, PRESENCE_PATIENCE, || set_lock(file, PRESENCE_BYTE, EXCLUSIVE_NOW));
    Ok(true)
}

pub(super) fn unlock(file: &File) -> io::Result<()> {
    let _ = unlock_range(file, PRESENCE_BYTE);
    unlock_range(file, WRITER_BYTE)
}

pub(super) fn is_locked(file: &File) -> bool {
    let asked = set_lock(file, PRESENCE_BYTE, LOCKFILE_FAIL_IMMEDIATELY)
        .and_then(|()| unlock_range(file, PRESENCE_BYTE))
        // CaptureFile locks only the writer's byte, which then cannot be read.
        .and_then(|()| file.seek_read(&mut [0], WRITER_BYTE.start));
    asked.is_err_and(|error| has_code(&error, ERROR_LOCK_VIOLATION))
}

pub(super) fn lock_range(file: &File, bytes: Range<u64>) -> io::Result<()> {
    set_lock(file, bytes, LOCKFILE_EXCLUSIVE_LOCK)
}

fn set_lock(file: &File, bytes: Range<u64>, flags: LOCK_FILE_FLAGS) -> io::Result<()> {
    let ([start_low, start_high], [len_low, len_high]) = (halves(bytes.start), halves(bytes.end - bytes.start));
    let mut place = OVERLAPPED::default();
    place.Anonymous.Anonymous.Offset = start_low;
    place.Anonymous.Anonymous.OffsetHigh = start_high;
    // SAFETY: the handle is open and synchronous, so the call has done with `place` when it returns.
    checked(unsafe { LockFileEx(file.as_raw_handle(), flags, 0, len_low, len_high, &raw mut place) })
}

pub(super) fn unlock_range(file: &File, bytes: Range<u64>) -> io::Result<()> {
    let ([start_low, start_high], [len_low, len_high]) = (halves(bytes.start), halves(bytes.end - bytes.start));
    // SAFETY: the call takes an open handle and plain numbers.
    checked(unsafe { UnlockFile(file.as_raw_handle(), start_low, start_high, len_low, len_high) })
}

fn halves(number: u64) -> [u32; 2] {
    [number as u32, (number >> 32) as u32]
}
