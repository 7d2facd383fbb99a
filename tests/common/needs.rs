//! What a test needs of the machine. Without it the test is skipped, aloud; in CI that is a failure.
//!
//! ```ignore
//! if !needs::program("logrotate") { return; }
//! let Some(mount) = needs::bindfs() else { return };
//! ```

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io, thread};

use tempfile::TempDir;

/// Stands in for a test or a module that compiles only under `cfg`, so that a run elsewhere lists it as ignored.
macro_rules! platform {
    ($cfg:meta, $name:ident, $reason:literal) => {
        #[cfg(not($cfg))]
        #[test]
        #[ignore = $reason]
        fn $name() {
            panic!($reason);
        }
    };
}
pub(crate) use platform;

/// Gives up on the running test, which should then return. In CI it fails instead.
pub fn skip(reason: &str) {
    assert!(env::var_os("CI").is_none_or(|value| value != "true"), "no test may be skipped in CI: {reason}");
    announce_skip(reason);
}

fn announce_skip(reason: &str) {
    // The test runner hides what `eprintln!` prints.
    let line = format!("SKIPPED {}: {reason}\n", thread::current().name().unwrap_or("a test"));
    io::stderr().write_all(line.as_bytes()).unwrap();
}

/// Where the program is, on `PATH` or among the system's own. If it is nowhere, the test is [skipped](skip).
pub fn program_path(name: &str) -> Option<PathBuf> {
    if cfg!(windows) {
        announce_skip(&format!("{name} is a Unix program"));
        return None;
    }
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(["/usr/sbin", "/sbin"].map(PathBuf::from));
    let found = folders.map(|folder| folder.join(name)).find(|file| file.is_file());
    if found.is_none() {
        skip(&format!("{name} is not installed"));
    }
    found
}

/// Whether the program is installed. If not, the test is [skipped](skip).
#[must_use]
pub fn program(name: &str) -> bool {
    program_path(name).is_some()
}

/// Whether the test may act as other users. If not, it is [skipped](skip).
#[cfg(unix)]
#[must_use]
pub fn root() -> bool {
    let is_root = rustix::process::geteuid().is_root();
    if !is_root {
        skip("it needs to run as root");
    }
    is_root
}

/// Whether this is a Windows program that runs under wine.
pub fn is_wine() -> bool {
    cfg!(windows) && env::var_os("WINECONFIGDIR").is_some()
}

/// Whether a writer may make tens of thousands of commits. If not, the test is skipped.
#[must_use]
pub fn many_commits() -> bool {
    if is_wine() {
        announce_skip("wine keeps a descriptor for each opening of a locked file, and runs out");
    }
    !is_wine()
}

/// Whether a limit on address space is enforced. Only Linux does so, and qemu ignores the call that sets one.
pub fn can_limit_address_space() -> bool {
    cfg!(target_os = "linux") && env::var_os("CAPTUREFILE_TEST_RUNNER").is_none()
}

/// Makes a symbolic link, if the system lets it. If not, the test is skipped.
#[must_use]
pub fn symlink(target: &Path, link: &Path) -> bool {
    #[cfg(unix)]
    std::os::unix::fs::symlink(target, link).unwrap();
    #[cfg(windows)]
    let _ = std::os::windows::fs::symlink_file(target, link);
    if !link.is_symlink() {
        announce_skip("it may not make symbolic links");
    }
    link.is_symlink()
}

/// A file system that stays mounted until this is dropped.
pub struct Mount {
    /// The mount point.
    pub path: PathBuf,
    /// The folder that it shows: the source of a bindfs, or the lower layer of an overlay.
    pub source: PathBuf,
    _folder: TempDir,
}

/// An empty folder, seen through FUSE. `None` means that the test is skipped.
pub fn bindfs() -> Option<Mount> {
    bindfs_with(&[])
}

/// Like [`bindfs`], with more arguments for that program.
pub fn bindfs_with(arguments: &[&str]) -> Option<Mount> {
    let mut command = Command::new(program_path("bindfs")?);
    command.args(arguments).args(["--no-allow-other", "source", "mount"]);
    mount(command, |_| {})
}

/// An overlay, as in Docker, over a lower layer that `fill` is given first. `None` means that the test is skipped.
pub fn overlay(fill: impl FnOnce(&Path)) -> Option<Mount> {
    if !cfg!(target_os = "linux") {
        announce_skip("only Linux has overlays");
        return None;
    }
    let mut command = Command::new(program_path("mount")?);
    command.args(["-t", "overlay", "-o", "lowerdir=source,upperdir=upper,workdir=work", "overlay", "mount"]);
    mount(command, fill)
}

/// An empty file system in memory, which is full at `bytes`. `None` means that the test is skipped.
pub fn small_disk(bytes: u64) -> Option<Mount> {
    if !cfg!(target_os = "linux") {
        announce_skip("only Linux has tmpfs");
        return None;
    }
    let mut command = Command::new(program_path("mount")?);
    command.args(["-t", "tmpfs", "-o", &format!("size={bytes}"), "tmpfs", "mount"]);
    mount(command, |_| {})
}

fn mount(mut command: Command, fill: impl FnOnce(&Path)) -> Option<Mount> {
    let folder = tempfile::tempdir().unwrap();
    for name in ["source", "mount", "upper", "work"] {
        fs::create_dir(folder.path().join(name)).unwrap();
    }
    let source = folder.path().join("source");
    fill(&source);
    let output = command.current_dir(&folder).env("LC_ALL", "C").output().unwrap();
    if output.status.success() {
        return Some(Mount { path: folder.path().join("mount"), source, _folder: folder });
    }
    skip_without_mounting(&String::from_utf8_lossy(&output.stderr));
    None
}

/// Gives up on a test whose mount was refused. No package can grant the right to mount, so this is allowed in CI too.
/// Any other `complaint` is a failure.
pub fn skip_without_mounting(complaint: &str) {
    let refusals = ["not permitted", "permission denied", "superuser", "only root", "device not found"];
    assert!(refusals.iter().any(|refusal| complaint.to_lowercase().contains(refusal)), "cannot mount: {complaint}");
    announce_skip(&format!("mounting is not allowed: {}", complaint.trim()));
}

impl Drop for Mount {
    fn drop(&mut self) {
        // Lazily where possible, since a failed test may still have files open. Only `fusermount` serves other users.
        let ways: [&[&str]; 4] = [&["umount", "-l"], &["fusermount3", "-uz"], &["fusermount", "-uz"], &["umount"]];
        let unmounts = |way: &&[&str]| {
            Command::new(way[0]).args(&way[1..]).arg(&self.path).output().is_ok_and(|output| output.status.success())
        };
        assert!(ways.iter().any(unmounts) || thread::panicking(), "cannot unmount {}", self.path.display());
    }
}
