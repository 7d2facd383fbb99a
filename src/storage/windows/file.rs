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
    /// Whether it was created under a temporary name, and may since have been moved.
    is_new: bool,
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
        let is_new = matches!(mode, OpenMode::CreateNew(_));
        Ok(Self { identity: identity_of(&file)?, file, is_new, has_lock: AtomicBool::new(false) })
    }
}

/// The standard library would ask for much else besides.
pub(super) fn len_of(file: &File) -> io::Result<u64> {
    let mut len = 0;
    // SAFETY: the handle is open, and the call writes only to `len`.
    checked(unsafe { GetFileSizeEx(file.as_raw_handle(), &raw mut len) }).map(|()| len as u64)
}

pub(super) fn identity_of(file: &File) -> io::Result<Identity> {
    let (handle, mut wide) = (file.as_raw_handle(), FILE_ID_INFO::default());
    // SAFETY: the handle is open, and the buffer has the type and the size that this class calls for.
    if unsafe { GetFileInformationByHandleEx(handle, FileIdInfo, (&raw mut wide).cast(), size_of_val(&wide) as u32) }
        != 0
    {
        // ReFS needs all 128 bits.
        let id = u128::from_le_bytes(wide.FileId.Identifier);
        return Ok(Identity { device: wide.VolumeSerialNumber ^ (id >> 64) as u64, inode: id as u64 });
    }
    let mut narrow = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and the call writes only to `narrow`.
    checked(unsafe { GetFileInformationByHandle(handle, &raw mut narrow) })?;
    let inode = u64::from(narrow.nFileIndexHigh) << 32 | u64::from(narrow.nFileIndexLow);
    Ok(Identity { device: narrow.dwVolumeSerialNumber.into(), inode })
}

impl Drop for OsFile {
    /// Windows may take its time over the locks of a closed file, and a map may keep the file open.
    fn drop(&mut self) {
        let _ = self.unlock();
    }
}

impl Device for OsFile {
    fn identity(&self) -> Identity {
        // On FAT a file's id is its place in its folder.
        let moved = self.is_new.then(|| identity_of(&self.file).ok()).flatten();
        Identity { inode: moved.unwrap_or(self.identity).inode, ..self.identity }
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
