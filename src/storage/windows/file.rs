//! An open file of the real file system.
#![allow(unsafe_code)]

use std::fs::{File, OpenOptions};
use std::io;
use std::ops::Range;
use std::os::windows::fs::FileExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use windows_sys::Win32::Foundation::{ERROR_LOCK_VIOLATION, ERROR_USER_MAPPED_FILE};
use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, FILE_ID_INFO, FILE_TYPE_DISK, FileIdInfo, GetFileInformationByHandle,
    GetFileInformationByHandleEx, GetFileSizeEx, GetFileType,
};

use super::volume::despite_scanners;
use super::{Mappings, checked, has_code, lock, permissions, retrying};
use crate::error::ErrorKind;
use crate::storage::{Device, Identity, Map, OpenMode};

/// An old-format file's masters cannot be read while a writer, or one of CaptureFile's readers, has them locked.
/// CaptureFile waits as long for them.
const MASTER_PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct OsFile {
    file: File,
    identity: Identity,
    /// Only the wide kind of id is sure to last. On FAT the narrow kind is the file's place in its folder.
    has_lasting_id: bool,
    has_lock: AtomicBool,
}

impl OsFile {
    /// The standard library lets others read, write, move and delete the file, and keeps it from child processes.
    pub fn open(path: &Path, mode: OpenMode) -> Result<Self, ErrorKind> {
        let mut options = OpenOptions::new();
        options.read(true).write(mode != OpenMode::Read);
        let file = match mode {
            OpenMode::CreateNew(permissions) if permissions & 0o077 == 0 => permissions::create_private(path)?,
            OpenMode::CreateNew(_) => options.create_new(true).open(path)?,
            _ => despite_scanners(|| options.open(path)).map_err(|error| match error.kind() {
                io::ErrorKind::PermissionDenied if path.is_dir() => {
                    ErrorKind::NotCaptureFile { reason: "it is a folder" }
                }
                _ => error.into(),
            })?,
        };
        // SAFETY: the handle is open.
        if unsafe { GetFileType(file.as_raw_handle()) } != FILE_TYPE_DISK {
            return Err(ErrorKind::NotCaptureFile { reason: "it is not a regular file" });
        }
        let wide = wide_identity(&file);
        let identity = wide.map_or_else(|| narrow_identity(&file), Ok)?;
        Ok(Self { identity, has_lasting_id: wide.is_some(), file, has_lock: AtomicBool::new(false) })
    }
}

/// The standard library would ask for much else besides.
pub(super) fn len_of(file: &File) -> io::Result<u64> {
    let mut len = 0;
    // SAFETY: the handle is open, and the call writes only to `len`.
    checked(unsafe { GetFileSizeEx(file.as_raw_handle(), &raw mut len) }).map(|()| len as u64)
}

pub(super) fn identity_of(file: &File) -> io::Result<Identity> {
    wide_identity(file).map_or_else(|| narrow_identity(file), Ok)
}

/// ReFS needs all 128 bits. An id of zeros or of ones means that the file system has none.
fn wide_identity(file: &File) -> Option<Identity> {
    let (handle, mut found) = (file.as_raw_handle(), FILE_ID_INFO::default());
    let len = size_of_val(&found) as u32;
    // SAFETY: the handle is open, and the buffer has the type and the size that this class calls for.
    checked(unsafe { GetFileInformationByHandleEx(handle, FileIdInfo, (&raw mut found).cast(), len) }).ok()?;
    let id = Some(u128::from_le_bytes(found.FileId.Identifier)).filter(|id| ![0, u128::MAX].contains(id))?;
    Some(Identity { device: found.VolumeSerialNumber ^ (id >> 64) as u64, inode: id as u64 })
}

fn narrow_identity(file: &File) -> io::Result<Identity> {
    let mut found = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and the call writes only to `found`.
    checked(unsafe { GetFileInformationByHandle(file.as_raw_handle(), &raw mut found) })?;
    match u64::from(found.nFileIndexHigh) << 32 | u64::from(found.nFileIndexLow) {
        0 | u64::MAX => Err(io::Error::new(io::ErrorKind::Unsupported, "this file system cannot tell files apart")),
        inode => Ok(Identity { device: found.dwVolumeSerialNumber.into(), inode }),
    }
}

impl Drop for OsFile {
    /// Windows may take its time over the locks of a closed file, and a map may keep the file open.
    fn drop(&mut self) {
        let _ = self.unlock();
    }
}

impl Device for OsFile {
    fn identity(&self) -> Identity {
        if self.has_lasting_id { self.identity } else { narrow_identity(&self.file).unwrap_or(self.identity) }
    }

    fn len(&self) -> io::Result<u64> {
        len_of(&self.file)
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len).map_err(|error| match has_code(&error, ERROR_USER_MAPPED_FILE) {
            true => io::Error::new(io::ErrorKind::ResourceBusy, error),
            false => error,
        })
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        retrying(ERROR_LOCK_VIOLATION, MASTER_PATIENCE, || self.file.seek_read(buffer, offset))
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        retrying(ERROR_LOCK_VIOLATION, MASTER_PATIENCE, || self.file.seek_write(bytes, offset))
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_all()
    }

    /// Flushing a file also writes out NTFS's journal, which has every change to a name so far.
    fn sync_file_system(&self) -> io::Result<()> {
        self.sync()
    }

    fn as_os_file(&self) -> Option<&File> {
        Some(&self.file)
    }

    fn copy_permissions_from(&self, old: &dyn Device) -> io::Result<()> {
        permissions::copy(old.as_os_file().ok_or(io::ErrorKind::Unsupported)?, &self.file)?;
        self.sync()
    }

    fn try_lock(&self, wait: bool) -> io::Result<bool> {
        let has_lock = self.has_lock.load(Relaxed) || lock::try_lock(&self.file, wait)?;
        self.has_lock.store(has_lock, Relaxed);
        Ok(has_lock)
    }

    fn unlock(&self) -> io::Result<()> {
        if self.has_lock.load(Relaxed) {
            lock::unlock(&self.file)?;
            self.has_lock.store(false, Relaxed);
        }
        Ok(())
    }

    fn is_locked(&self) -> bool {
        !self.has_lock.load(Relaxed) && lock::is_locked(&self.file)
    }

    fn lock_range(&self, bytes: Range<u64>) -> io::Result<()> {
        lock::lock_range(&self.file, bytes)
    }

    fn unlock_range(&self, bytes: Range<u64>) -> io::Result<()> {
        lock::unlock_range(&self.file, bytes)
    }

    fn map(&self, len: u64) -> io::Result<Map> {
        let file = Self { file: self.file.try_clone()?, has_lock: AtomicBool::new(false), ..*self };
        Mappings::new(&self.file, len, Arc::new(file)).map(Map::new)
    }
}
