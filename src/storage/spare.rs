//! A spare file, which holds disk space for the file that is to replace the one beside it.

use std::io;
use std::path::{Path, PathBuf};

use super::{OpenMode, Volume, hidden_beside};
use crate::error::ErrorKind;

pub(super) fn path(target: &Path) -> PathBuf {
    hidden_beside(target, "spare")
}

/// Makes sure that `target` has a spare file with this much room. Room that one has already is never let go.
pub(crate) fn reserve(volume: &dyn Volume, target: &Path, bytes: u64) -> Result<(), ErrorKind> {
    let path = path(target);
    let device = match volume.open(&path, OpenMode::CreateNew(0o600)) {
        Err(ErrorKind::Io(error)) if error.kind() == io::ErrorKind::AlreadyExists => {
            volume.open(&path, OpenMode::Write)
        }
        device => device,
    };
    Ok(device?.preallocate(bytes)?)
}

pub(crate) fn remove(volume: &dyn Volume, target: &Path) -> io::Result<()> {
    volume
        .remove(&path(target))
        .or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
