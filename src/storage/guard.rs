//! A writer's file, watched for programs that cut or overwrite it without asking for the lock.
//!
//! The length alone proves nothing: a later write grows a cut file again, around a hole, and `cp` puts other bytes in
//! the same inode. So the writer keeps a few bytes from three places, its **marks**, and reads them back around its
//! writes. A check before a write keeps it off a file that is no longer its own. One after it catches a cut in between.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{ByteSource, Device, Origin};
use crate::error::ErrorKind;

const MARK_BYTES: usize = 32;
/// How far back from the end of an existing file's data to look for a byte that is not zero, in turn.
const SEARCH_BYTES: [u64; 2] = [MARK_BYTES as u64, 1 << 20];
const ERASE_BYTES: usize = 256 << 10;

/// Bytes that the file must have at an offset. The default has none, and always holds.
#[derive(Clone, Copy, Default)]
struct Mark {
    offset: u64,
    len: usize,
    bytes: [u8; MARK_BYTES],
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Finding {
    Same,
    Missing,
    Zeros,
    Different,
}

impl Mark {
    /// The start of `bytes`, which lie at `offset`.
    fn new(bytes: &[u8], offset: u64) -> Self {
        let mut mark = Self { offset, len: bytes.len().min(MARK_BYTES), ..Self::default() };
        mark.bytes[..mark.len].copy_from_slice(&bytes[..mark.len]);
        mark
    }

    /// The last part of `bytes` that a hole would change.
    fn at_end_of(bytes: &[u8], offset: u64) -> Option<Self> {
        let last = bytes.iter().rposition(|&byte| byte != 0)?;
        let start = bytes.len().saturating_sub(MARK_BYTES).min(last);
        Some(Self::new(&bytes[start..], offset + start as u64))
    }

    fn read(device: &dyn Device, offset: u64) -> io::Result<Self> {
        let mut mark = Self { offset, ..Self::default() };
        mark.len = device.read_up_to(&mut mark.bytes, offset)?;
        Ok(mark)
    }

    fn end(&self) -> u64 {
        self.offset + self.len as u64
    }

    /// Follows a write that may overlap the mark.
    fn update(&mut self, bytes: &[u8], offset: u64) {
        for at in self.offset.max(offset)..self.end().min(offset + bytes.len() as u64) {
            self.bytes[(at - self.offset) as usize] = bytes[(at - offset) as usize];
        }
    }

    fn compare(&self, device: &dyn Device) -> io::Result<Finding> {
        let mut found = [0; MARK_BYTES];
        Ok(match device.read_up_to(&mut found[..self.len], self.offset)? {
            len if len < self.len => Finding::Missing,
            _ if found == self.bytes => Finding::Same,
            _ if found == [0; MARK_BYTES] => Finding::Zeros,
            _ => Finding::Different,
        })
    }

    fn check(&self, device: &dyn Device) -> Result<(), ErrorKind> {
        match self.compare(device)? {
            Finding::Same => Ok(()),
            Finding::Missing => Err(cut(format!("it has only {} bytes", device.len()?))),
            _ => Err(cut(format!("the bytes at offset {} have changed", self.offset))),
        }
    }
}

/// How far the data reaches: the frames of a native file, or the pages of an old one.
#[derive(Clone, Copy, Default)]
struct DataEnd {
    offset: u64,
    /// Any cut that takes more than zeros takes a part of this.
    mark: Mark,
}

impl DataEnd {
    fn read(device: &dyn Device, data: Range<u64>) -> Result<Self, ErrorKind> {
        for len in SEARCH_BYTES {
            let start = data.end.saturating_sub(len).max(data.start);
            let mut bytes = vec![0; (data.end - start) as usize];
            (device as &dyn ByteSource).read_exact_at(&mut bytes, start)?;
            if let Some(mark) = Mark::at_end_of(&bytes, start) {
                return Ok(Self { offset: data.end, mark });
            }
        }
        Ok(Self { offset: data.end, mark: Mark::default() })
    }

    fn check(&self, device: &dyn Device) -> Result<(), ErrorKind> {
        self.mark.check(device)?;
        if self.mark.end() < self.offset && device.read_up_to(&mut [0], self.offset - 1)? == 0 {
            return Err(cut(format!("it has only {} bytes", device.len()?)));
        }
        Ok(())
    }
}

#[derive(Default)]
struct Marks {
    header: Mark,
    /// The newest root as of the last check, and one that has been written since.
    root: Mark,
    next_root: Option<Mark>,
    /// With the open transaction's data, and without.
    written: DataEnd,
    committed: DataEnd,
}

#[cold]
fn cut(evidence: String) -> ErrorKind {
    ErrorKind::Cut { evidence }
}

/// Every change that a writer makes to its file goes through this.
pub(crate) struct GuardedFile {
    device: Arc<dyn Device>,
    /// Never contended: the parts of one writer share the file.
    marks: Mutex<Marks>,
}

impl GuardedFile {
    /// For a file whose header is still to be [written](Self::write_header).
    pub fn new(device: Arc<dyn Device>) -> Arc<Self> {
        Arc::new(Self { device, marks: Mutex::default() })
    }

    /// For a file with a header. Its reading must come after this, so that no change in between goes unseen.
    pub fn existing(device: Arc<dyn Device>) -> io::Result<Arc<Self>> {
        let marks = Marks { header: Mark::read(&*device, 0)?, ..Marks::default() };
        Ok(Arc::new(Self { device, marks: Mutex::new(marks) }))
    }

    /// For everything but writing.
    pub fn device(&self) -> &Arc<dyn Device> {
        &self.device
    }

    fn marks(&self) -> MutexGuard<'_, Marks> {
        self.marks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Watches the root that a writer has found at `offset`.
    pub fn watch_root(&self, offset: u64) -> io::Result<()> {
        self.marks().root = Mark::read(&*self.device, offset)?;
        Ok(())
    }

    /// Watches the data of the commit that a writer has found.
    pub fn watch_data(&self, data: Range<u64>) -> Result<(), ErrorKind> {
        let mut marks = self.marks();
        marks.committed = DataEnd::read(&*self.device, data)?;
        marks.written = marks.committed;
        Ok(())
    }

    /// Fails with [`ErrorKind::Cut`] unless the file is as this writer, which has the lock, left it.
    pub fn check(&self) -> Result<(), ErrorKind> {
        let marks = self.marks();
        marks.written.check(&*self.device)?;
        marks.root.check(&*self.device)?;
        marks.header.check(&*self.device)
    }

    /// Fails with [`ErrorKind::Replaced`] if the file has lost its name. Returns a length that it has at least.
    pub fn ensure_named(&self, origin: &Origin) -> Result<u64, ErrorKind> {
        // The file itself is asked, since on FAT its successor may have the identity that it had when it was opened.
        origin.volume.ensure_names(&origin.absolute_path, self.device.identity())
    }

    /// The check before a commit's root, which also fails if the file has lost its name.
    ///
    /// Each system call shows in the time of a small commit, so the length that comes with the name stands in for the
    /// data's mark. A file that was cut and has grown again is still caught, when the commit is confirmed.
    pub fn check_in_place(&self, origin: &Origin) -> Result<(), ErrorKind> {
        let least_len = self.ensure_named(origin)?;
        let marks = self.marks();
        if least_len < marks.written.offset {
            marks.written.check(&*self.device)?;
        }
        marks.root.check(&*self.device)?;
        marks.header.check(&*self.device)
    }

    /// Checks only what no other writer changes, and so needs no lock.
    pub fn check_committed(&self) -> Result<(), ErrorKind> {
        let marks = self.marks();
        marks.committed.check(&*self.device)?;
        marks.header.check(&*self.device)
    }

    /// The check after a write.
    pub fn confirm(&self) -> Result<(), ErrorKind> {
        let mut marks = self.marks();
        // A root's mark tells this file from any other, so the header's read is saved: commits pay for each one.
        let identity = if marks.root.len > 0 { &marks.root } else { &marks.header };
        if let Err(error) = marks.written.check(&*self.device).and_then(|()| identity.check(&*self.device)) {
            let _ = self.undo_regrowth(&marks);
            return Err(error);
        }
        if let Some(root) = marks.next_root.take() {
            root.check(&*self.device)?;
            marks.root = root;
        }
        Ok(())
    }

    /// A file that was emptied just before a write is now a hole and a few stray bytes, in which no log could start.
    #[cold]
    fn undo_regrowth(&self, marks: &Marks) -> io::Result<()> {
        let is_gone =
            |mark: &Mark| mark.len == 0 || matches!(mark.compare(&*self.device), Ok(Finding::Zeros | Finding::Missing));
        let is_hollow = marks.header.compare(&*self.device)? == Finding::Zeros;
        if is_hollow && is_gone(&marks.root) && is_gone(&marks.committed.mark) {
            self.device.set_len(0)
        } else {
            Ok(())
        }
    }

    /// Writes the start of a new file.
    pub fn write_header(&self, bytes: &[u8]) -> io::Result<()> {
        self.marks().header = Mark::new(bytes, 0);
        self.device.write_all_at(bytes, 0)
    }

    /// Writes the start of a slot. The caller checks before its root's writes, and confirms after them.
    pub fn write_root(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut marks = self.marks();
        marks.root.update(bytes, offset);
        marks.next_root = Some(Mark::new(bytes, offset));
        self.device.write_all_at(bytes, offset)
    }

    /// Writes where no mark is. The caller checks before, and confirms after.
    pub fn write_unwatched(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.device.write_all_at(bytes, offset)
    }

    /// Writes data of the open transaction, with a check on both sides of every system call.
    pub fn write_data(&self, mut bytes: &[u8], mut offset: u64) -> Result<(), ErrorKind> {
        if !bytes.is_empty() {
            self.check()?;
        }
        while !bytes.is_empty() {
            let count = match self.device.write_at(bytes, offset) {
                Ok(0) => return Err(io::Error::from(io::ErrorKind::WriteZero).into()),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                result => result?,
            };
            let (part, rest) = bytes.split_at(count);
            self.marks().written.mark.update(part, offset);
            // The mark moves on only once the old one has shown that there is no hole before these bytes.
            self.confirm()?;
            let written = &mut self.marks().written;
            written.mark =
                Mark::at_end_of(part, offset).filter(|new| new.end() > written.mark.end()).unwrap_or(written.mark);
            offset += count as u64;
            written.offset = written.offset.max(offset);
            bytes = rest;
        }
        Ok(())
    }

    /// The check after a commit's root, which then counts the data written so far as committed.
    pub fn confirm_commit(&self) -> Result<(), ErrorKind> {
        match self.confirm() {
            Err(ErrorKind::Io(error)) => return Err(ErrorKind::OutcomeUnknown(error)),
            result => result?,
        }
        let mut marks = self.marks();
        marks.committed = marks.written;
        Ok(())
    }

    /// Stops watching the data that is not committed.
    pub fn discard_data(&self) {
        let mut marks = self.marks();
        marks.written = marks.committed;
    }

    /// Cuts off what lies past the watched data or, if a map forbids that, turns it into zeros.
    pub fn cut_off_after(&self, len: u64) -> Result<(), ErrorKind> {
        self.check()?;
        match self.device.set_len(len) {
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => self.erase_after(len)?,
            result => result?,
        }
        self.confirm()
    }

    /// Frames left in place would have right checksums, and a recovery without the roots could take them for committed.
    #[cold]
    fn erase_after(&self, len: u64) -> io::Result<()> {
        let (mut piece, mut has_written) = (vec![0; ERASE_BYTES], false);
        for offset in (len..self.device.len()?).step_by(ERASE_BYTES) {
            let count = self.device.read_up_to(&mut piece, offset)?;
            if piece[..count].iter().fold(0, |bits, byte| bits | byte) != 0 {
                piece.fill(0);
                self.device.write_all_at(&piece[..count], offset)?;
                has_written = true;
            }
        }
        // No later root may reach the disk before the zeros.
        if has_written { self.device.sync() } else { Ok(()) }
    }
}
