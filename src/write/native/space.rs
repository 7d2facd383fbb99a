//! The part of the file past the frames: reserved space, zeros written ahead, and what is cut off.

use std::io;
use std::sync::Arc;

use crate::error::ErrorKind;
use crate::storage::GuardedFile;
use crate::write::options::WriterOptions;

/// Syncing a write that lengthens a file also commits the file system's journal, which takes several times as long as
/// syncing an overwrite. So a stream of small commits lengthens the file in steps of this, with zeros.
const LENGTH_STEP: usize = 128 << 10;
/// How many small commits in a row make a stream.
const STREAM_COMMITS: u32 = 4;

/// Each method takes the `end` of the frames.
pub(super) struct Space {
    file: Arc<GuardedFile>,
    max_file_bytes: u64,
    reserved_bytes: u64,
    /// Where the zeros that follow the frames end, if there are any.
    zeros_end: u64,
    small_commits: u32,
}

impl Space {
    pub fn new(file: &Arc<GuardedFile>, options: &WriterOptions) -> Self {
        Self {
            file: Arc::clone(file),
            max_file_bytes: options.max_file_bytes,
            reserved_bytes: options.reserved_bytes(),
            zeros_end: 0,
            small_commits: 0,
        }
    }

    pub fn set_room(&mut self, options: &WriterOptions) {
        self.max_file_bytes = options.max_file_bytes;
        self.reserved_bytes = options.reserved_bytes();
    }

    pub fn reserve(&self, end: u64) -> io::Result<()> {
        if self.reserved_bytes > end { self.file.device().preallocate(self.reserved_bytes) } else { Ok(()) }
    }

    /// Hears of a commit with `frame_bytes` of frames, and makes room for more if it is one of a stream.
    pub fn lengthen_for_stream(&mut self, frame_bytes: u64, end: u64) -> Result<(), ErrorKind> {
        let is_small = frame_bytes <= LENGTH_STEP as u64 / 4;
        self.small_commits = if is_small { self.small_commits.saturating_add(1) } else { 0 };
        let zeros_end = end + LENGTH_STEP as u64;
        if self.small_commits > STREAM_COMMITS && end > self.zeros_end && zeros_end <= self.max_file_bytes {
            let zeros = vec![0; LENGTH_STEP];
            self.file.check()?;
            self.file.write_unwatched(&zeros, end)?;
            self.file.confirm()?;
            self.zeros_end = zeros_end;
        }
        Ok(())
    }

    pub fn has_zeros_after(&self, end: u64) -> bool {
        self.zeros_end > end
    }

    pub fn cut_off_after(&mut self, end: u64) -> Result<(), ErrorKind> {
        self.zeros_end = 0;
        self.small_commits = 0;
        self.file.cut_off_after(end)?;
        // Cutting gave the reserved space back. If another file has taken it since, a later write will say so.
        let _ = self.reserve(end);
        Ok(())
    }
}
