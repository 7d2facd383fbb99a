//! The system calls that set faults up, where no safe wrapper is at hand.
#![allow(unsafe_code)]

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use rustix::process::{Pid, Resource, Rlimit, Signal, WaitOptions, getrlimit, kill_process, setrlimit, waitpid};

use crate::common::needs;

fn checked(result: libc::c_int) -> io::Result<libc::c_int> {
    if result == -1 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

pub fn limit(resource: Resource, value: u64) {
    setrlimit(resource, Rlimit { current: Some(value), ..getrlimit(resource) }).unwrap();
}

/// Root may write anywhere, so it becomes `nobody`.
pub fn drop_privileges() {
    if rustix::process::geteuid().is_root() {
        // SAFETY: the call takes a plain number.
        checked(unsafe { libc::setuid(65534) }).unwrap();
    }
}

/// Makes root another user, in these groups. The first is its own.
#[cfg(target_os = "linux")]
pub fn become_user(user: u32, groups: &[u32]) {
    // SAFETY: the calls take plain numbers, and a list with its length.
    unsafe {
        checked(libc::setgroups(groups.len(), groups.as_ptr())).unwrap();
        checked(libc::setgid(groups[0])).unwrap();
        checked(libc::setuid(user)).unwrap();
    }
}

/// A write lease, such as a file server takes for a client. Closing the file ends it.
#[cfg(target_os = "linux")]
pub struct Lease(std::fs::File);

#[cfg(target_os = "linux")]
impl Lease {
    /// The process ignores the signal that asks for the lease back from now on.
    pub fn take(path: &std::path::Path) -> Self {
        let lease = Self(std::fs::File::options().read(true).write(true).open(path).unwrap());
        // SAFETY: the call takes plain numbers.
        unsafe { libc::signal(libc::SIGIO, libc::SIG_IGN) };
        lease.control(libc::F_SETLEASE);
        lease
    }

    pub fn is_wanted_back(&self) -> bool {
        self.control(libc::F_GETLEASE) != libc::F_WRLCK
    }

    fn control(&self, command: libc::c_int) -> libc::c_int {
        // SAFETY: the descriptor is open, and both commands take a plain number.
        checked(unsafe { libc::fcntl(std::os::fd::AsRawFd::as_raw_fd(&self.0), command, libc::F_WRLCK) }).unwrap()
    }
}

pub struct Forked(Pid);

/// Runs `work` in a forked copy of this process. The caller keeps whatever `work` only borrows.
pub fn fork(work: impl FnOnce()) -> Forked {
    // SAFETY: the child runs ordinary code, as the forked workers of real programs do. The C library keeps its
    // allocator usable there, and the alarm ends a child that hangs on any other lock.
    unsafe {
        match Pid::from_raw(checked(libc::fork()).unwrap()) {
            Some(child) => Forked(child),
            None => {
                libc::alarm(120);
                libc::_exit(catch_unwind(AssertUnwindSafe(work)).is_err().into())
            }
        }
    }
}

impl Forked {
    pub fn kill(self) {
        kill_process(self.0, Signal::KILL).unwrap();
        waitpid(Some(self.0), WaitOptions::empty()).unwrap();
    }

    #[track_caller]
    pub fn join(self) {
        let (_, status) = waitpid(Some(self.0), WaitOptions::empty()).unwrap().unwrap();
        assert_eq!(status.exit_status(), Some(0), "{status:?}");
    }
}

/// Lets this process map or allocate only so much more, where that can be enforced.
pub fn limit_address_space(more_bytes: u64) {
    if needs::can_limit_address_space() {
        let sizes = std::fs::read_to_string("/proc/self/statm").unwrap();
        let pages: u64 = sizes.split(' ').next().unwrap().parse().unwrap();
        limit(Resource::As, pages * page_bytes() as u64 + more_bytes);
    }
}

fn page_bytes() -> usize {
    // SAFETY: the call takes a plain number.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Mounts a small file system on `folder`, for this thread only and until it ends.
#[cfg(target_os = "linux")]
pub fn mount_tmpfs(folder: &std::path::Path, bytes: u64) -> io::Result<()> {
    use std::ffi::CString;
    use std::ptr::null;

    let folder = CString::new(folder.as_os_str().as_encoded_bytes())?;
    let options = CString::new(format!("size={bytes}"))?;
    // SAFETY: every pointer is null where that is allowed, or points at a live C string.
    unsafe {
        checked(libc::unshare(libc::CLONE_NEWNS))?;
        checked(libc::mount(null(), c"/".as_ptr(), null(), libc::MS_REC | libc::MS_PRIVATE, null()))?;
        checked(libc::mount(c"tmpfs".as_ptr(), folder.as_ptr(), c"tmpfs".as_ptr(), 0, options.as_ptr().cast()))?;
    }
    Ok(())
}

/// How much of the file is in the page cache.
#[cfg(target_os = "linux")]
pub fn cached_bytes(file: &std::fs::File) -> usize {
    let map = memmap2::MmapOptions::new().map_raw_read_only(file).unwrap();
    let mut pages = vec![0; map.len().div_ceil(page_bytes())];
    // SAFETY: the range is mapped, and `pages` has a byte for each of its pages.
    checked(unsafe { libc::mincore(map.as_mut_ptr().cast(), map.len(), pages.as_mut_ptr()) }).unwrap();
    pages.iter().filter(|&&page| page & 1 == 1).count() * page_bytes()
}
