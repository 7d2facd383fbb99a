//! Linux and macOS. `windows/` has the same exports.

mod file;
mod forks;
mod lock;
mod map;
mod nameless;
mod permissions;
#[cfg(test)]
mod tests;
mod volume;

pub(super) use map::Mappings;
pub(crate) use volume::os_volume;

/// Whether a read failed because the disk cannot deliver that part of the file.
pub(crate) fn is_bad_sector(error: &std::io::Error) -> bool {
    error.raw_os_error() == Some(libc::EIO)
}

#[cfg(test)]
pub(super) fn bad_sector() -> std::io::Error {
    rustix::io::Errno::IO.into()
}

/// The error that the system gives for a name that is taken, with its number.
pub(super) fn already_exists() -> std::io::Error {
    rustix::io::Errno::EXIST.into()
}
