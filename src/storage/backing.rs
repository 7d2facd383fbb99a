//! How a reader of any format reaches a file's bytes, now and after the file has grown or lost its name.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::{ByteSource, Device, Map, Origin};
use crate::error::ErrorKind;

/// Something open for reading: a local file, where a read is cheap, or a source, where it may be a request.
#[derive(Clone)]
pub(crate) struct Handle {
    pub source: Arc<dyn ByteSource>,
    file: Option<Arc<dyn Device>>,
}

impl Deref for Handle {
    type Target = dyn ByteSource;

    fn deref(&self) -> &Self::Target {
        &*self.source
    }
}

impl Handle {
    pub fn of_file(device: &Arc<dyn Device>) -> Self {
        Self { source: Arc::<dyn Device>::clone(device), file: Some(Arc::clone(device)) }
    }

    pub fn of_source(source: impl ByteSource + 'static) -> Self {
        Self { source: Arc::new(source), file: None }
    }

    pub fn has_writer(&self) -> bool {
        self.file.as_ref().is_some_and(|file| file.is_locked())
    }

    /// The most to read ahead at once. For a file, it stays in the processor's cache until it is used.
    pub fn reach(&self) -> u64 {
        if self.file.is_some() { 256 << 10 } else { 4 << 20 }
    }

    /// Reading so many needless bytes costs about as much as asking for another range.
    pub fn range_cost(&self) -> u64 {
        if self.file.is_some() { 2 << 10 } else { 32 << 10 }
    }

    fn map(&self, committed: Range<u64>) -> Option<Map> {
        self.file.as_ref()?.map(committed.end).ok()?.showing(committed)
    }
}

#[derive(Clone)]
pub(crate) enum Backing {
    /// On Unix it holds no descriptor, so that a program can keep thousands open.
    Mapped {
        map: Map,
        /// Whether the file had been seen to change before it was mapped. On overlayfs the first write moves a file to
        /// the upper layer, and an earlier map goes on showing the lower one.
        is_live: bool,
    },
    Read(Handle),
}

impl Backing {
    /// With `maps`, the `committed` bytes are mapped if they can be.
    pub fn new(handle: &Handle, committed: Range<u64>, maps: bool) -> Self {
        let map = maps.then(|| handle.map(committed)).flatten();
        map.map_or_else(|| Self::Read(handle.clone()), |map| Self::Mapped { map, is_live: false })
    }

    /// The backing of a later commit, which was found through `handle`.
    pub fn grown(&self, handle: &Handle, committed: Range<u64>) -> Self {
        let map = match self {
            Self::Mapped { map, is_live: true } => map.showing(committed.clone()).or_else(|| handle.map(committed)),
            Self::Mapped { is_live: false, .. } => handle.map(committed),
            Self::Read(_) => None,
        };
        map.map_or_else(|| Self::Read(handle.clone()), |map| Self::Mapped { map, is_live: true })
    }

    #[inline(always)]
    pub fn map(&self) -> Option<&Map> {
        if let Self::Mapped { map, .. } = self { Some(map) } else { None }
    }

    #[inline]
    pub fn handle(&self) -> Option<&Handle> {
        if let Self::Read(handle) = self { Some(handle) } else { None }
    }

    /// A handle on all that the file holds now, and whether the file still has the name that `origin` gives.
    pub fn reopen(&self, origin: Option<&Origin>) -> Result<(Handle, bool), ErrorKind> {
        match self {
            Self::Read(handle) => {
                handle.ensure_unchanged()?;
                match origin.map_or(Ok(()), Origin::ensure_in_place) {
                    Err(ErrorKind::Replaced) => Ok((handle.clone(), false)),
                    result => result.map(|()| (handle.clone(), true)),
                }
            }
            Self::Mapped { map, .. } => match origin.map_or(Err(ErrorKind::Replaced), Origin::reopen) {
                Err(ErrorKind::Replaced) => Ok((map.nameless_file(), false)),
                device => Ok((Handle::of_file(&device?), true)),
            },
        }
    }
}
