//! Every call to the operating system. [`Volume`] and [`Device`] are the seam where tests put a simulated disk.

mod backing;
mod blank;
#[cfg(any(windows, test))]
mod detours;
mod fetched;
mod forgiving;
mod guard;
mod lock;
mod map;
mod origin;
#[cfg(test)]
pub(crate) mod sim;
mod source;
pub(crate) mod spare;
mod staged;
pub(crate) mod system;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::ffi::OsString;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use backing::{Backing, Handle};
pub(crate) use blank::BlankFile;
pub(crate) use fetched::Fetched;
pub(crate) use forgiving::forgiving;
pub(crate) use guard::GuardedFile;
pub use lock::LockWait;
pub(crate) use map::{Extent, Map, Pattern, prefetch};
pub(crate) use origin::Origin;
use platform::already_exists;
pub(crate) use platform::{is_bad_sector, os_volume};
pub use source::ByteSource;
pub(crate) use source::Front;
pub(crate) use staged::StagedFile;
#[cfg(unix)]
use unix as platform;
#[cfg(windows)]
use windows as platform;

use crate::error::ErrorKind;

/// Makes sure that there is a folder at `path`, and that it survives a power cut, as the files created in it will. Its
/// parent must exist.
pub fn create_folder(path: impl AsRef<Path>) -> crate::Result<()> {
    let path = path.as_ref();
    os_volume().create_folder(path).map_err(|error| ErrorKind::Io(error).during("create", path))
}

/// With all that is in it.
pub(crate) fn remove_folder(folder: &Path) -> io::Result<()> {
    std::fs::remove_dir_all(folder)
}

/// Where a chain of symbolic links ends, unless it is a loop. There need be no file there.
fn follow_links(path: &Path) -> Option<PathBuf> {
    const MAX_DEPTH: usize = 40;
    let mut path = path.to_owned();
    for _ in 0..MAX_DEPTH {
        let Ok(target) = std::fs::read_link(&path) else { return Some(path) };
        path.pop();
        path.push(target);
    }
    None
}

/// The byte that a writer locks. CaptureFile and IndexedFile lock it too, so one lock serves every format.
const WRITER_BYTE: Range<u64> = i64::MAX as u64 - 1..i64::MAX as u64;

/// The name `.NAME.suffix`, for a file that belongs with the one at `path`.
fn hidden_beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(".");
    name.extend([path.file_name().unwrap_or_default(), ".".as_ref(), suffix.as_ref()]);
    path.with_file_name(name)
}

/// Tells files apart, whatever names they go by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Identity {
    pub device: u64,
    pub inode: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OpenMode {
    Read,
    Write,
    /// Creates the file with these permission bits, less the umask, or fails with `AlreadyExists`.
    CreateNew(u32),
}

/// How a file came by a new name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Moved {
    ByRename,
    /// On FUSE the name is then another node than the open file, with its own locks and maybe its own inode number.
    #[cfg_attr(windows, allow(dead_code))]
    ByLink,
}

/// A file system.
pub(crate) trait Volume: Send + Sync {
    /// Opens a regular file.
    fn open(&self, path: &Path, mode: OpenMode) -> Result<Arc<dyn Device>, ErrorKind>;
    fn identity(&self, path: &Path) -> io::Result<Identity>;
    /// The identity, and a length that the file has at least, for the price of one look.
    fn identity_and_least_len(&self, path: &Path) -> io::Result<(Identity, u64)> {
        Ok((self.identity(path)?, 0))
    }
    /// Where a file created through `path` belongs, once symbolic links are followed.
    fn resolve(&self, path: &Path) -> io::Result<PathBuf>;
    /// Moves a file over whatever is at `to`, which the caller has locked.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Moves a file, or fails with `AlreadyExists`.
    fn rename_new(&self, from: &Path, to: &Path) -> io::Result<Moved>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    fn sync_folder(&self, folder: &Path) -> io::Result<()>;
    /// The names in a folder, in any order.
    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>>;

    /// Makes sure that a folder exists, durably. A simulated disk has every folder.
    fn create_folder(&self, _folder: &Path) -> io::Result<()> {
        Ok(())
    }
}

impl dyn Volume {
    /// Makes the name of the file at the absolute `path` survive a power cut.
    pub fn sync_name(&self, path: &Path) -> io::Result<()> {
        self.sync_folder(self.resolve(path)?.parent().unwrap_or(Path::new("/")))
    }

    /// Like [`Self::sync_name`], but it also works, slowly, in a folder that may be written to and not read.
    pub fn sync_new_name(&self, path: &Path, file: &dyn Device) -> io::Result<()> {
        match self.sync_name(path) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => file.sync_file_system(),
            result => result,
        }
    }

    /// Fails with `AlreadyExists` if there is a file at `path`.
    pub fn ensure_vacant(&self, path: &Path) -> io::Result<()> {
        self.identity(path).map_or(Ok(()), |_| Err(already_exists()))
    }

    /// Fails with [`ErrorKind::Replaced`] unless `path` still names the file with this identity. Returns a length
    /// that it has at least.
    pub fn ensure_names(&self, path: &Path, identity: Identity) -> Result<u64, ErrorKind> {
        match self.identity_and_least_len(path) {
            Ok((found, len)) if found == identity => Ok(len),
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error.into()),
            _ => Err(ErrorKind::Replaced),
        }
    }
}

/// An open file. Reads and writes may be short.
pub(crate) trait Device: ByteSource {
    fn identity(&self) -> Identity;
    fn len(&self) -> io::Result<u64>;
    /// Fails with `ResourceBusy` if the file cannot be shortened because it is mapped, as on Windows.
    fn set_len(&self, len: u64) -> io::Result<()>;
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize>;
    /// Makes all earlier writes, and the length, survive a power cut.
    fn sync(&self) -> io::Result<()>;
    /// Takes the writer's lock. Returns false if another holds it and `wait` is false.
    fn try_lock(&self, wait: bool) -> io::Result<bool>;
    fn unlock(&self) -> io::Result<()>;

    /// Makes all the names on the file's file system survive a power cut.
    fn sync_file_system(&self) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// The file itself, unless it is simulated.
    fn as_os_file(&self) -> Option<&std::fs::File> {
        None
    }

    /// Durably takes on the owner, mode, ACL and extended attributes of `old`, or as much as gives nobody more access.
    fn copy_permissions_from(&self, _old: &dyn Device) -> io::Result<()> {
        Ok(())
    }

    /// Waits for an exclusive lock on some bytes, which the old libraries' readers honour.
    fn lock_range(&self, _bytes: Range<u64>) -> io::Result<()> {
        Ok(())
    }

    fn unlock_range(&self, _bytes: Range<u64>) -> io::Result<()> {
        Ok(())
    }

    /// Whether a writer holds the lock through another open file. Asking disturbs nobody.
    fn is_locked(&self) -> bool {
        false
    }

    /// Reserves disk space for the first `len` bytes, without changing the length.
    fn preallocate(&self, _len: u64) -> io::Result<()> {
        Ok(())
    }

    /// Lets the disk start on these bytes now, so that the next sync has less to wait for.
    fn start_writeback(&self, _offset: u64, _len: u64) {}

    /// Maps at least the first `len` bytes.
    fn map(&self, _len: u64) -> io::Result<Map> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

impl dyn Device + '_ {
    /// Reads until `buffer` is full or the file ends, and returns how much it got.
    pub fn read_up_to(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut done = 0;
        while done < buffer.len() {
            match self.read_at(&mut buffer[done..], offset + done as u64) {
                Ok(0) => break,
                Ok(count) => done += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(done)
    }

    pub fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < bytes.len() {
            match self.write_at(&bytes[done..], offset + done as u64) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(count) => done += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    pub fn ensure_len(&self, expected: u64) -> Result<(), ErrorKind> {
        (self as &dyn ByteSource).ensure_len(expected)
    }
}
