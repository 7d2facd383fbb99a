//! Anything that serves ranges of a file's bytes.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::Device;
use crate::error::ErrorKind;

/// The bytes of one file, wherever they are: in memory, or in an object store.
///
/// Open one with [`ReaderOptions::open_source`](crate::ReaderOptions::open_source). Requests are taken to be the
/// cost. Opening makes one, and so does a `get` once the cache holds the index nodes and the dictionary. A scan asks
/// for up to 8 MiB at a time, and `get_many` for many ranges together.
///
/// ```
/// use capturefile::{Reader, Writer};
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("events.capture");
/// # let mut writer = Writer::open(&path)?;
/// # writer.append(b"started")?;
/// # writer.commit()?;
/// let bytes: Vec<u8> = std::fs::read(&path)?;
/// let reader = Reader::options().open_source("events in memory", bytes)?;
/// assert_eq!(reader.get(0)?.unwrap(), b"started");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait ByteSource: Send + Sync {
    /// How many bytes there are. It is asked often, so a source that pays for the answer should remember it.
    fn length(&self) -> io::Result<u64>;

    /// Fills each buffer with the bytes that start at its offset, in any order or all at once. No buffer is empty.
    ///
    /// A range that the source does not have in full is an error of kind `UnexpectedEof`.
    fn read_ranges(&self, ranges: &mut [(u64, &mut [u8])]) -> io::Result<()>;

    /// Names a range that a scan will most likely ask for soon, so that a source can fetch it meanwhile. It should not
    /// wait. A scan keeps up to four such ranges ahead of its reads.
    fn prefetch(&self, _range: Range<u64>) -> io::Result<()> {
        Ok(())
    }

    /// Whether another object has taken this one's place. If so, the operation fails with [`ErrorKind::Replaced`].
    ///
    /// It is asked on `refresh`, after a read has failed or met damage, and at the end of `verify` and `recover`. The
    /// old formats cannot tell another file's blocks from their own, so a source that can change must make
    /// [`read_ranges`](Self::read_ranges) fail once it has, as `If-Match` does in HTTP.
    fn has_changed(&self) -> io::Result<bool> {
        Ok(false)
    }
}

/// Positioned reads.
impl<T: Device> ByteSource for T {
    fn length(&self) -> io::Result<u64> {
        self.len()
    }

    fn read_ranges(&self, ranges: &mut [(u64, &mut [u8])]) -> io::Result<()> {
        for (offset, buffer) in ranges {
            if (self as &dyn Device).read_up_to(buffer, *offset)? < buffer.len() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(())
    }
}

impl ByteSource for &[u8] {
    fn length(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn read_ranges(&self, ranges: &mut [(u64, &mut [u8])]) -> io::Result<()> {
        for (offset, buffer) in ranges {
            let bytes = self.get(*offset as usize..).and_then(|rest| rest.get(..buffer.len()));
            buffer.copy_from_slice(bytes.ok_or(io::ErrorKind::UnexpectedEof)?);
        }
        Ok(())
    }
}

impl ByteSource for Vec<u8> {
    fn length(&self) -> io::Result<u64> {
        self.as_slice().length()
    }

    fn read_ranges(&self, ranges: &mut [(u64, &mut [u8])]) -> io::Result<()> {
        self.as_slice().read_ranges(ranges)
    }
}

impl<T: ByteSource + ?Sized> ByteSource for Arc<T> {
    fn length(&self) -> io::Result<u64> {
        T::length(self)
    }

    fn read_ranges(&self, ranges: &mut [(u64, &mut [u8])]) -> io::Result<()> {
        T::read_ranges(self, ranges)
    }

    fn prefetch(&self, range: Range<u64>) -> io::Result<()> {
        T::prefetch(self, range)
    }

    fn has_changed(&self) -> io::Result<bool> {
        T::has_changed(self)
    }
}

/// A source with its start in memory, so that the reads there take one request.
pub(crate) struct Front<'a> {
    start: Vec<u8>,
    source: &'a dyn ByteSource,
}

impl<'a> Front<'a> {
    pub fn fetch(source: &'a dyn ByteSource, len: u64) -> Result<Self, ErrorKind> {
        Ok(Self { start: source.read_start(len)?, source })
    }
}

impl ByteSource for Front<'_> {
    fn length(&self) -> io::Result<u64> {
        self.source.length()
    }

    fn read_ranges(&self, ranges: &mut [(u64, &mut [u8])]) -> io::Result<()> {
        self.start.read_ranges(ranges).or_else(|_| self.source.read_ranges(ranges))
    }
}

impl dyn ByteSource + '_ {
    pub(crate) fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<(), ErrorKind> {
        if buffer.is_empty() {
            return Ok(());
        }
        let end = offset + buffer.len() as u64;
        match self.read_ranges(&mut [(offset, buffer)]) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => self.ensure_len(end).and(Err(error.into())),
            result => Ok(result?),
        }
    }

    /// The first `len` bytes, or all if there are fewer.
    pub(crate) fn read_start(&self, len: u64) -> Result<Vec<u8>, ErrorKind> {
        let mut start = vec![0; len.min(self.length()?) as usize];
        self.read_exact_at(&mut start, 0).map(|()| start)
    }

    pub(crate) fn ensure_len(&self, expected: u64) -> Result<(), ErrorKind> {
        match self.length()? {
            found if found < expected => Err(ErrorKind::Truncated { expected, found }),
            _ => Ok(()),
        }
    }

    pub(crate) fn ensure_unchanged(&self) -> Result<(), ErrorKind> {
        if self.has_changed()? { Err(ErrorKind::Replaced) } else { Ok(()) }
    }

    /// Puts a failure down to a change of the source, if there has been one.
    #[cold]
    pub(crate) fn explain(&self, failure: ErrorKind) -> ErrorKind {
        if self.has_changed().unwrap_or(false) { ErrorKind::Replaced } else { failure }
    }
}
