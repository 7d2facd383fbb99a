//! Keeps a new file as private as the files that its records come from.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::fs::Mode;
use rustix::process::umask;

const GROUP_AND_OTHERS: Mode = Mode::RWXG.union(Mode::RWXO);

/// Files made from now on deny the group and others whatever any of `sources` does. Narrowing the umask, rather than
/// the finished file, also covers the time that it is being written.
pub fn inherit(sources: &[impl AsRef<Path>]) {
    let statuses = sources.iter().filter_map(|source| source.as_ref().metadata().ok());
    let allowed = statuses.fold(u32::MAX, |allowed, status| allowed & status.mode());
    let usual = umask(GROUP_AND_OTHERS);
    umask(usual | GROUP_AND_OTHERS.difference(Mode::from_bits_truncate(allowed as _)));
}
