//! Replacing and removing files that are open, where the file system will not. `FORMAT.md` gives the steps under
//! "Windows".
//!
//! Windows may refuse to move a file over one that is open, or to delete one that is mapped, and a deleted file may keep
//! its name until it is closed. But an open file can always be moved to a vacant name.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::system::random_id;
use super::{Device, Identity, Moved, OpenMode, Volume, already_exists, hidden_beside};
use crate::error::ErrorKind;

const DELETED_PREFIX: &str = ".capture-";
const DELETED_SUFFIX: &str = ".deleted";

/// Gives a volume with those refusals the behaviour of one without.
pub(super) struct Detours<V>(pub V);

/// The names that two files have while one replaces the other. Both exist only while the target is vacant.
struct Swap {
    old: PathBuf,
    new: PathBuf,
    target: PathBuf,
}

impl Swap {
    fn at(path: &Path) -> Self {
        Self { old: hidden_beside(path, "outgoing"), new: hidden_beside(path, "incoming"), target: path.to_owned() }
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn is_absent(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::NotFound
}

fn is_deleted(name: &OsString) -> bool {
    let id = name.to_str().and_then(|name| name.strip_prefix(DELETED_PREFIX)?.strip_suffix(DELETED_SUFFIX));
    id.is_some_and(|id| id.len() == 16 && u64::from_str_radix(id, 16).is_ok())
}

impl<V: Volume> Detours<V> {
    /// Makes a call on the file at `path`, which in the middle of a swap is the incoming one.
    fn find<T, E>(
        &self,
        path: &Path,
        call: impl Fn(&Path) -> Result<T, E>,
        is_absent: impl Fn(&E) -> bool,
    ) -> Result<T, E> {
        let attempt = |path: &Path| Some(call(path)).filter(|result| !result.as_ref().is_err_and(&is_absent));
        // The swap may end at any moment, so the path gets a second look.
        attempt(path).or_else(|| attempt(&self.swap_at(path)?.new)).unwrap_or_else(|| call(path))
    }

    /// The swap that has left `path` vacant, if there is one.
    fn swap_at(&self, path: &Path) -> Option<Swap> {
        let swap = Swap::at(&self.0.resolve(path).ok()?);
        let exists = |path| self.0.identity(path).is_ok();
        (exists(&swap.old) && exists(&swap.new) && !exists(&swap.target)).then_some(swap)
    }

    /// The caller has the incoming file's lock, so that no later swap can be under way.
    fn complete(&self, Swap { old, new, target }: &Swap) -> io::Result<()> {
        self.0.rename_new(new, target)?;
        self.0.sync_folder(folder_of(target))?;
        self.discard(old)
    }

    fn swap(&self, from: &Path, to: &Path) -> io::Result<()> {
        let swap @ Swap { old, new, .. } = &Swap::at(to);
        for leftover in [old, new] {
            self.discard(leftover).or_else(|error| if is_absent(&error) { Ok(()) } else { Err(error) })?;
        }
        self.0.rename_new(from, new)?;
        if let Err(error) = self.0.sync_folder(folder_of(to)).and_then(|()| self.0.rename_new(to, old)) {
            let _ = self.discard(new);
            return Err(error);
        }
        // The new file is now the one that everybody finds, so the move has happened, whatever fails from here on.
        let _ = self.complete(swap);
        Ok(())
    }

    /// Frees the name at once, and the space as soon as Windows allows.
    fn discard(&self, path: &Path) -> io::Result<()> {
        let deleted = path.with_file_name(format!("{DELETED_PREFIX}{:016x}{DELETED_SUFFIX}", random_id()));
        self.0.rename_new(path, &deleted)?;
        let earlier = self.0.list(folder_of(path)).unwrap_or_default().into_iter().filter(is_deleted);
        for path in earlier.map(|name| path.with_file_name(name)).filter(|path| *path != deleted) {
            let _ = self.0.remove(&path);
        }
        let _ = self.0.remove(&deleted);
        Ok(())
    }
}

impl<V: Volume> Volume for Detours<V> {
    fn open(&self, path: &Path, mode: OpenMode) -> Result<Arc<dyn Device>, ErrorKind> {
        let is_vacant = |kind: &ErrorKind| matches!(kind, ErrorKind::Io(error) if is_absent(error));
        let device = self.find(path, |path| self.0.open(path, mode), is_vacant)?;
        // A swap whose file is not locked has lost its process.
        if mode == OpenMode::Write
            && let Some(swap) = self.swap_at(path)
            && device.try_lock(false)?
        {
            if self.0.identity(&swap.new).is_ok_and(|found| found == device.identity()) {
                let _ = self.complete(&swap);
            }
            device.unlock()?;
        }
        Ok(device)
    }

    fn identity(&self, path: &Path) -> io::Result<Identity> {
        self.find(path, |path| self.0.identity(path), is_absent)
    }

    fn identity_and_least_len(&self, path: &Path) -> io::Result<(Identity, u64)> {
        self.find(path, |path| self.0.identity_and_least_len(path), is_absent)
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        self.0.resolve(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.swap_at(to).map_or(Ok(()), |swap| self.complete(&swap))?;
        match self.0.rename(from, to) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => self.swap(from, to),
            result => result,
        }
    }

    fn rename_new(&self, from: &Path, to: &Path) -> io::Result<Moved> {
        if self.identity(to).is_ok() { Err(already_exists()) } else { self.0.rename_new(from, to) }
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.find(path, |path| self.discard(path), is_absent)
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        self.0.sync_folder(folder)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        self.0.list(folder)
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        self.0.create_folder(folder)
    }
}

#[cfg(test)]
mod tests;
