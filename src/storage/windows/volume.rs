//! The real file system's names and folders.
#![allow(unsafe_code)]

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Component, Path, PathBuf, Prefix};
use std::sync::Arc;
use std::time::Duration;

use windows_sys::Win32::Foundation::{ERROR_CANT_RESOLVE_FILENAME, ERROR_SHARING_VIOLATION};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_ADD_FILE, FILE_ADD_SUBDIRECTORY, FILE_FLAG_BACKUP_SEMANTICS, FILE_READ_ATTRIBUTES, MOVEFILE_WRITE_THROUGH,
    MoveFileExW,
};

use super::file::{OsFile, identity_of, len_of};
use super::{checked, is_unsupported, os_error, retrying};
use crate::error::ErrorKind;
use crate::storage::detours::Detours;
use crate::storage::{Device, Identity, Moved, OpenMode, Volume, follow_links};

pub(crate) fn os_volume() -> Arc<dyn Volume> {
    Arc::new(Detours(OsVolume))
}

/// Virus scanners and indexers open files for a moment, in a way that keeps others from moving or opening them.
pub(super) fn despite_scanners<T>(call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    retrying(ERROR_SHARING_VIOLATION, Duration::from_secs(1), call)
}

fn open_file_or_folder(path: &Path, access: u32) -> io::Result<File> {
    OpenOptions::new().access_mode(access).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path)
}

/// A path as the system's calls take it, with the prefix that lifts their limit of 260 characters.
fn wide(path: &Path) -> io::Result<Vec<u16>> {
    let path = std::path::absolute(path)?;
    let (prefix, skipped) = match path.components().next() {
        Some(Component::Prefix(start)) if matches!(start.kind(), Prefix::Disk(_)) => (r"\\?\", 0),
        Some(Component::Prefix(start)) if matches!(start.kind(), Prefix::UNC(..)) => (r"\\?\UNC\", 2),
        _ => ("", 0),
    };
    Ok(prefix.encode_utf16().chain(path.as_os_str().encode_wide().skip(skipped)).chain([0]).collect())
}

struct OsVolume;

impl Volume for OsVolume {
    fn open(&self, path: &Path, mode: OpenMode) -> Result<Arc<dyn Device>, ErrorKind> {
        Ok(Arc::new(OsFile::open(path, mode)?))
    }

    fn identity(&self, path: &Path) -> io::Result<Identity> {
        identity_of(&open_file_or_folder(path, FILE_READ_ATTRIBUTES)?)
    }

    fn identity_and_least_len(&self, path: &Path) -> io::Result<(Identity, u64)> {
        let file = open_file_or_folder(path, FILE_READ_ATTRIBUTES)?;
        Ok((identity_of(&file)?, len_of(&file)?))
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        follow_links(path).ok_or_else(|| os_error(ERROR_CANT_RESOLVE_FILENAME))
    }

    /// If `to` is open, the standard library asks for POSIX semantics. Without those it fails with `PermissionDenied`.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        despite_scanners(|| fs::rename(from, to))
    }

    fn rename_new(&self, from: &Path, to: &Path) -> io::Result<Moved> {
        let (from, to) = (wide(from)?, wide(to)?);
        // SAFETY: both strings end in a zero.
        despite_scanners(|| checked(unsafe { MoveFileExW(from.as_ptr(), to.as_ptr(), MOVEFILE_WRITE_THROUGH) }))?;
        Ok(Moved::ByRename)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        let is_new = match fs::create_dir(folder) {
            Err(_) if folder.is_dir() => false,
            result => result.map(|()| true)?,
        };
        // Even if it was there: whoever made it may not have synced it yet. A folder's flush takes in its parents.
        match self.sync_folder(folder) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied && !is_new => Ok(()),
            result => result,
        }
    }

    /// Where a folder cannot be flushed this fails with `PermissionDenied`, and the caller may flush a file instead.
    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        // A flush needs one of these two rights.
        let opened = open_file_or_folder(folder, FILE_ADD_FILE);
        match opened.or_else(|_| open_file_or_folder(folder, FILE_ADD_SUBDIRECTORY))?.sync_all() {
            Err(error) if is_unsupported(&error) => {
                Err(io::Error::new(io::ErrorKind::PermissionDenied, "this file system cannot sync a folder"))
            }
            result => result,
        }
    }
}
