//! The real file system's names and folders.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{CWD, RenameFlags};
use rustix::io::Errno;

use super::file::{OsFile, Status, is_unsupported, sync_file_system, sync_with};
use crate::error::ErrorKind;
use crate::storage::{Device, Identity, Moved, OpenMode, Volume, follow_links};

pub(crate) fn os_volume() -> Arc<dyn Volume> {
    Arc::new(OsVolume)
}

fn create_durable_folder(path: &Path) -> io::Result<()> {
    let is_new = match fs::create_dir(path) {
        Err(_) if path.is_dir() => false,
        result => result.map(|()| true)?,
    };
    // Even if it was there: whoever made it may not have synced it yet.
    match OsVolume.sync_folder(&path.join("..")) {
        Err(error) if error.kind() != io::ErrorKind::PermissionDenied => Err(error),
        Err(_) if is_new => sync_file_system(&File::open(path)?),
        _ => Ok(()),
    }
}

struct OsVolume;

impl Volume for OsVolume {
    fn open(&self, path: &Path, mode: OpenMode) -> Result<Arc<dyn Device>, ErrorKind> {
        Ok(Arc::new(OsFile::open(path, mode)?))
    }

    fn identity(&self, path: &Path) -> io::Result<Identity> {
        Ok(Status::of_path(path)?.identity)
    }

    fn identity_and_least_len(&self, path: &Path) -> io::Result<(Identity, u64)> {
        Status::of_path(path).map(|status| (status.identity, status.len))
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(follow_links(path).ok_or(Errno::LOOP)?)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn rename_new(&self, from: &Path, to: &Path) -> io::Result<Moved> {
        match rustix::fs::renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
            Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => move_by_link(from, to),
            result => Ok(result.map(|()| Moved::ByRename)?),
        }
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        create_durable_folder(folder)
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        let folder = File::open(folder)?;
        match sync_with(&folder, File::sync_all) {
            // Some file systems have no such operation, and keep their folders durable by other means.
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => Ok(()),
            result => result,
        }
    }
}

/// Network file systems and many FUSE ones have no exclusive rename, but their links are just as exclusive.
pub(super) fn move_by_link(from: &Path, to: &Path) -> io::Result<Moved> {
    match fs::hard_link(from, to) {
        Err(error) if is_unsupported(&error) || matches!(error.raw_os_error(), Some(libc::EPERM | libc::ENOSYS)) => {
            move_under_folder_lock(from, to)
        }
        Err(error) => Err(error),
        Ok(()) => {
            // The file is in place, and a name left over does no harm.
            let _ = fs::remove_file(from);
            Ok(Moved::ByLink)
        }
    }
}

/// For file systems without links either, such as exFAT on macOS. The lock keeps out this crate's other creators only.
pub(super) fn move_under_folder_lock(from: &Path, to: &Path) -> io::Result<Moved> {
    let folder = File::open(to.parent().unwrap_or(Path::new("/")))?;
    folder.lock()?;
    let moved = match fs::symlink_metadata(to) {
        Ok(_) => Err(Errno::EXIST.into()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => fs::rename(from, to),
        Err(error) => Err(error),
    };
    // A child that was forked meanwhile would keep it locked.
    let _ = folder.unlock();
    moved.map(|()| Moved::ByRename)
}
