//! Unix: signals, terminals, pipes and permissions.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

/// From here on, a signal to stop only stores its number in `latest`. One that is ignored, as under `nohup`, stays so.
pub fn catch_stop_signals(latest: &Arc<AtomicUsize>) -> io::Result<()> {
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        if !is_ignored(signal) {
            signal_hook::flag::register_usize(signal, Arc::clone(latest), signal as usize)?;
        }
    }
    Ok(())
}

#[expect(unsafe_code, reason = "no safe wrapper only asks for a signal's action")]
fn is_ignored(signal: i32) -> bool {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: given no new action, `sigaction` only writes the present one, and zeros are a valid action too.
    unsafe {
        libc::sigaction(signal, std::ptr::null(), action.as_mut_ptr());
        action.assume_init().sa_sigaction == libc::SIG_IGN
    }
}

/// Does what `signal` would have done had it not been caught.
pub fn die_of(signal: usize) {
    let _ = signal_hook::low_level::emulate_default_handler(signal as i32);
}

/// Makes a write past `ulimit -f` fail like one to a full disk, instead of killing the process.
pub fn survive_file_size_limit() {
    let _ = signal_hook::flag::register(SIGXFSZ, Arc::default());
}

/// Whether standard error is a terminal that the shell has given to another job.
pub fn is_in_background() -> bool {
    rustix::termios::tcgetpgrp(io::stderr()).is_ok_and(|foreground| foreground != rustix::process::getpgrp())
}

pub fn stdin() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

pub type Stdout = File;

pub fn stdout() -> io::Result<Stdout> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}

/// Lets a pipe hold more, so that its ends take turns less often. Anything else is left as it is.
///
/// All of a user's pipes share one allowance, so this is only for commands that soon end.
pub fn widen_pipe(#[cfg_attr(not(target_os = "linux"), expect(unused))] pipe: &File) {
    #[cfg(target_os = "linux")]
    let _ = rustix::pipe::fcntl_setpipe_size(pipe, 1 << 20);
}

/// Whether the reader of `output` has left.
pub fn is_closed(output: &File) -> bool {
    let mut polled = [PollFd::new(output, PollFlags::OUT)];
    poll(&mut polled, Some(&Timespec::default())).is_ok()
        && polled[0].revents().intersects(PollFlags::ERR | PollFlags::HUP)
}

/// Waits for input even if another program that shares the descriptor has made it non-blocking.
pub fn read(mut input: &File, buffer: &mut [u8]) -> io::Result<usize> {
    loop {
        match input.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                poll(&mut [PollFd::new(input, PollFlags::IN)], None)?;
            }
            result => return result,
        }
    }
}

/// `None` for a pipe or a device.
pub fn metadata(file: &File) -> io::Result<Option<Metadata>> {
    file.metadata().map(unless_stream)
}

/// `None` for a pipe or a device that may be read, which is found out without opening it.
pub fn metadata_at(path: &Path) -> io::Result<Option<Metadata>> {
    let metadata = unless_stream(path.metadata()?);
    if metadata.is_none() {
        rustix::fs::access(path, rustix::fs::Access::READ_OK)?;
    }
    Ok(metadata)
}

fn unless_stream(metadata: Metadata) -> Option<Metadata> {
    (metadata.is_file() || metadata.is_dir()).then_some(metadata)
}

/// The mode for a new file that denies the group and others whatever any of `sources` does.
pub fn mode_as_private_as(sources: &[impl AsRef<Path>]) -> u32 {
    let statuses = sources.iter().filter_map(|source| source.as_ref().metadata().ok());
    0o600 | statuses.fold(0o066, |allowed, status| allowed & status.mode())
}

/// The shell has done that.
pub fn expand_wildcards(paths: &[PathBuf]) -> Vec<PathBuf> {
    paths.to_vec()
}
