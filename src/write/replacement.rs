//! A new file that waits under a temporary name for its first commit.

use std::sync::Arc;

use crate::error::ErrorKind;
use crate::storage::{Device, Origin, StagedFile};

/// Dropping it removes the new file and frees the old one.
pub(super) struct Replacement {
    pub staged: StagedFile,
    /// The locked file at the path.
    pub old: Arc<dyn Device>,
    /// The new file's, once it is at the path.
    pub origin: Arc<Origin>,
}

impl Replacement {
    /// Moves the new file, which the caller has synced, over the old one. It spares any other that has come since.
    pub fn publish(self) -> Result<Arc<Origin>, ErrorKind> {
        self.origin.volume.ensure_names(&self.origin.absolute_path, self.old.identity())?;
        let device = Arc::clone(&self.staged.device);
        self.staged.publish_over(&*self.old)?;
        // On FAT a move changes it.
        Ok(Arc::new(Origin { identity: device.identity(), ..Origin::clone(&self.origin) }))
    }
}
