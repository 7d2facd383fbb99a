//! The name that a file was opened by.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::{Device, Identity, OpenMode, Volume};
use crate::error::ErrorKind;

/// Which file a reader or a writer opened, and how to find it again.
#[derive(Clone)]
pub(crate) struct Origin {
    /// As the caller spelled it, for messages.
    pub path: PathBuf,
    /// Unaffected by a change of working directory.
    pub absolute_path: PathBuf,
    pub volume: Arc<dyn Volume>,
    pub identity: Identity,
}

impl Origin {
    /// Opens the file again, unless the path now names another.
    pub fn reopen(&self) -> Result<Arc<dyn Device>, ErrorKind> {
        match self.volume.open(&self.absolute_path, OpenMode::Read) {
            Ok(device) if device.identity() == self.identity => Ok(device),
            Ok(_) => Err(ErrorKind::Replaced),
            Err(error) => self.ensure_in_place().and(Err(error)),
        }
    }

    /// The file as a writer's own readers get it. They open it anew where they can, since a map keeps its descriptor's
    /// locks alive, even in a forked child.
    pub fn reopen_or_share(&self, device: &Arc<dyn Device>) -> Arc<dyn Device> {
        self.reopen().unwrap_or_else(|_| Arc::clone(device))
    }

    /// Makes the file's name durable, where that is allowed. Its creator may have died before it synced the folder.
    pub fn sync_name(&self) -> io::Result<()> {
        match self.volume.sync_name(&self.absolute_path) {
            Err(error) if matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::NotFound) => Ok(()),
            result => result,
        }
    }

    pub fn ensure_in_place(&self) -> Result<(), ErrorKind> {
        self.volume.ensure_names(&self.absolute_path, self.identity).map(drop)
    }
}
