//! Starting a log in a file of 0 bytes, such as `touch`, `mktemp` and `logrotate` leave.
//!
//! The log is written in place, so the file keeps its owner, permissions, links and open descriptors, and its folder
//! need not be writable. Until the log is whole, a placeholder stands where its header starts. So a crash leaves a file
//! that no reader takes for a log, and that the next writer knows to be blank.

use std::io;
use std::sync::Arc;

use super::{Device, GuardedFile, Origin};
use crate::error::ErrorKind;

/// The first byte, and the text where an old format has its numbers, rule out every kind of header.
const PLACEHOLDER: [u8; 32] = *b"\0capturefile: an unfinished log\n";

/// Empties the file again when dropped, unless it was published.
pub(crate) struct BlankFile {
    file: Arc<GuardedFile>,
    /// The start of the header, until it is written.
    held_back: Option<Vec<u8>>,
}

impl BlankFile {
    /// Whether the file holds nothing, or only a log that was never finished.
    pub fn is_blank(device: &dyn Device) -> io::Result<bool> {
        let mut start = [0; PLACEHOLDER.len() + 1];
        let len = device.read_up_to(&mut start, 0)?;
        // A power cut may keep the length that the placeholder gave the file, and lose its bytes.
        Ok(len == 0 || start.starts_with(&PLACEHOLDER) || start[..len] == [0; PLACEHOLDER.len()])
    }

    /// Writes `header`, but for its start, into a blank file that the caller has locked.
    pub fn start(file: &Arc<GuardedFile>, header: &[u8]) -> Result<Self, ErrorKind> {
        let (start, rest) = header.split_at(PLACEHOLDER.len());
        let blank = Self { file: Arc::clone(file), held_back: Some(start.to_owned()) };
        if let Err(error) = file.write_header(&PLACEHOLDER) {
            // A part of it would not be known for what it is.
            let _ = file.device().set_len(0);
            return Err(error.into());
        }
        file.cut_off_after(PLACEHOLDER.len() as u64)?;
        file.device().sync()?;
        file.write_unwatched(rest, PLACEHOLDER.len() as u64)?;
        Ok(blank)
    }

    /// Completes the header of the log, which the caller has synced.
    pub fn publish(mut self, origin: &Origin) -> Result<(), ErrorKind> {
        let device = self.file.device();
        origin.volume.sync_new_name(&origin.absolute_path, &**device)?;
        origin.ensure_in_place()?;
        self.file.check()?;
        let start = self.held_back.take().unwrap_or_default();
        self.file.write_header(&start).and_then(|()| device.sync()).map_err(ErrorKind::OutcomeUnknown)?;
        self.file.confirm()
    }
}

impl Drop for BlankFile {
    fn drop(&mut self) {
        // The failed writer has let go of the lock, so the file may be another's by now.
        let device = self.file.device();
        if self.held_back.is_some() && device.try_lock(false).is_ok_and(|is_locked| is_locked) {
            if Self::is_blank(&**device).is_ok_and(|is_blank| is_blank) {
                let _ = device.set_len(0);
            }
            let _ = device.unlock();
        }
    }
}
