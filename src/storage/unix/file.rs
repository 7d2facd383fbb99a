//! An open file of the real file system.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rustix::fs::FileType;

use super::forks::Uninherited;
use super::{Mappings, lock, permissions};
use crate::error::ErrorKind;
use crate::storage::{Device, Identity, Map, OpenMode};

/// How often to open a file anew because another thread forked at just that moment.
const MAX_FORK_RETRIES: u32 = 8;

pub(super) struct OsFile {
    /// Comes before `file`, so that it is dropped while the descriptor's number is still this file's.
    _uninherited: Option<Uninherited>,
    file: File,
    identity: Identity,
    /// The process that took the writer's lock through this file, or 0.
    locker: AtomicU32,
}

impl OsFile {
    pub fn open(path: &Path, mode: OpenMode) -> Result<Self, ErrorKind> {
        // Bindings drop in reverse order, so here too the descriptor is closed last.
        let (file, uninherited) = match mode {
            OpenMode::Read => (open_file(path, mode)?, None),
            _ => open_uninherited(path, mode).map(|(file, uninherited)| (file, Some(uninherited)))?,
        };
        let Status { identity, kind, .. } = Status::of_file(&file)?;
        match kind {
            FileType::RegularFile => Ok(Self { _uninherited: uninherited, file, identity, locker: AtomicU32::new(0) }),
            FileType::Directory => Err(ErrorKind::NotCaptureFile { reason: "it is a folder" }),
            _ => Err(ErrorKind::NotCaptureFile { reason: "it is not a regular file" }),
        }
    }
}

fn open_file(path: &Path, mode: OpenMode) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(mode != OpenMode::Read);
    if let OpenMode::CreateNew(permissions) = mode {
        options.create_new(true).mode(permissions);
    }
    // Opening a pipe must not hang. A regular file heeds the flag only if it is under a lease, which is worth the wait.
    match options.custom_flags(libc::O_NONBLOCK).open(path) {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock && path.is_file() => options.custom_flags(0).open(path),
        result => result,
    }
}

/// Opens a file to write, so that no forked child shares it, and with it the locks that it will take.
fn open_uninherited(path: &Path, mode: OpenMode) -> io::Result<(File, Uninherited)> {
    let mut retries = 0;
    loop {
        let forks = Uninherited::forks_so_far();
        let file = open_file(path, mode)?;
        let uninherited = Uninherited::new(&file);
        if Uninherited::forks_so_far() == forks || retries == MAX_FORK_RETRIES {
            // A writer reads at each commit, which would otherwise update the access time. Only an owner may ask this.
            #[cfg(target_os = "linux")]
            let _ = rustix::fs::fcntl_setfl(&file, rustix::fs::OFlags::NOATIME);
            return Ok((file, uninherited));
        }
        if let OpenMode::CreateNew(_) = mode {
            fs::remove_file(path)?;
        }
        retries += 1;
    }
}

/// What `stat` says, less the times. Asking for those makes Linux give the next write a fine-grained timestamp, which
/// goes through the journal.
pub(super) struct Status {
    pub identity: Identity,
    pub len: u64,
    kind: FileType,
}

impl Status {
    pub fn of_path(path: &Path) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        if let Some(status) = Self::without_times(rustix::fs::CWD, path) {
            return Ok(status);
        }
        fs::metadata(path).map(Self::from)
    }

    fn of_file(file: &File) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        if let Some(status) = Self::without_times(file, Path::new("")) {
            return Ok(status);
        }
        file.metadata().map(Self::from)
    }

    #[cfg(target_os = "linux")]
    fn without_times(base: impl std::os::fd::AsFd, path: &Path) -> Option<Self> {
        use rustix::fs::{AtFlags, StatxFlags, makedev, statx};

        let status =
            statx(base, path, AtFlags::EMPTY_PATH, StatxFlags::INO | StatxFlags::SIZE | StatxFlags::TYPE).ok()?;
        Some(Self {
            identity: Identity { device: makedev(status.stx_dev_major, status.stx_dev_minor), inode: status.stx_ino },
            len: status.stx_size,
            kind: FileType::from_raw_mode(status.stx_mode.into()),
        })
    }
}

impl From<fs::Metadata> for Status {
    fn from(status: fs::Metadata) -> Self {
        let identity = Identity { device: status.dev(), inode: status.ino() };
        Self { identity, len: status.len(), kind: FileType::from_raw_mode(status.mode() as _) }
    }
}

impl Drop for OsFile {
    /// A map of the file, here or in a child, would otherwise keep it locked.
    fn drop(&mut self) {
        let locker = *self.locker.get_mut();
        if locker != 0 && locker == std::process::id() {
            let _ = self.unlock();
        }
    }
}

impl Device for OsFile {
    fn identity(&self) -> Identity {
        self.identity
    }

    fn len(&self) -> io::Result<u64> {
        Ok(Status::of_file(&self.file)?.len)
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.file.write_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        sync_with(&self.file, File::sync_data)
    }

    fn sync_file_system(&self) -> io::Result<()> {
        sync_file_system(&self.file)
    }

    fn as_os_file(&self) -> Option<&File> {
        Some(&self.file)
    }

    fn copy_permissions_from(&self, old: &dyn Device) -> io::Result<()> {
        permissions::copy(old.as_os_file().ok_or(io::ErrorKind::Unsupported)?, &self.file)?;
        // A sync of the data alone may leave them out.
        sync_with(&self.file, File::sync_all)
    }

    fn try_lock(&self, wait: bool) -> io::Result<bool> {
        let is_locked = lock::try_lock(&self.file, wait)?;
        if is_locked {
            self.locker.store(std::process::id(), Relaxed);
        }
        Ok(is_locked)
    }

    fn is_locked(&self) -> bool {
        lock::is_locked(&self.file)
    }

    fn unlock(&self) -> io::Result<()> {
        lock::unlock(&self.file).map(|()| self.locker.store(0, Relaxed))
    }

    fn lock_range(&self, bytes: Range<u64>) -> io::Result<()> {
        lock::lock_range(&self.file, bytes)
    }

    fn unlock_range(&self, bytes: Range<u64>) -> io::Result<()> {
        lock::unlock_range(&self.file, bytes)
    }

    #[cfg(target_os = "linux")]
    fn preallocate(&self, len: u64) -> io::Result<()> {
        match rustix::fs::fallocate(&self.file, rustix::fs::FallocateFlags::KEEP_SIZE, 0, len) {
            Err(rustix::io::Errno::OPNOTSUPP) => Ok(()),
            result => Ok(result?),
        }
    }

    #[cfg(target_os = "linux")]
    #[allow(unsafe_code)]
    fn start_writeback(&self, offset: u64, len: u64) {
        use std::os::fd::AsRawFd;

        // SAFETY: the call takes an open descriptor and plain numbers. It does not wait, so it consumes no write
        // error: the next sync still reports any.
        unsafe { libc::sync_file_range(self.file.as_raw_fd(), offset as _, len as _, libc::SYNC_FILE_RANGE_WRITE) };
    }

    fn map(&self, len: u64) -> io::Result<Map> {
        Mappings::new(&self.file, len).map(Map::new)
    }
}

/// On macOS the standard library syncs with `F_FULLFSYNC`, which some file systems lack.
pub(super) fn sync_with(file: &File, sync: fn(&File) -> io::Result<()>) -> io::Result<()> {
    if cfg!(target_vendor = "apple") { sync_or_fall_back(file, sync) } else { sync(file) }
}

pub(super) fn sync_or_fall_back(file: &File, sync: fn(&File) -> io::Result<()>) -> io::Result<()> {
    match sync(file) {
        Err(error) if is_unsupported(&error) => Ok(rustix::fs::fsync(file)?),
        result => result,
    }
}

pub(super) fn is_unsupported(error: &io::Error) -> bool {
    [libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOTTY, libc::EINVAL].map(Some).contains(&error.raw_os_error())
}

/// Makes every name durable on the file system that holds `file`. On macOS, any full sync writes out the journal.
pub(super) fn sync_file_system(file: &File) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    rustix::fs::syncfs(file)?;
    sync_with(file, File::sync_all)
}
