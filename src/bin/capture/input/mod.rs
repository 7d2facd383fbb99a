//! Turns files and standard input into records.

mod binary;
mod feed;
mod group;
mod peek;
mod sniff;
mod split;
mod text;
mod unpack;

use std::fmt;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use capturefile::MAX_RECORD_BYTES;
use indicatif::ProgressBar;
use same_file::Handle;

pub use self::feed::{Arrival, Feed, Reading};
pub use self::group::Grouper;
use crate::failure::{Failure, Result};
use crate::{interrupt, platform, terminal};

/// A file or standard input, known to have been readable.
#[derive(Clone)]
pub struct Input {
    /// `None` for standard input.
    path: Option<PathBuf>,
    /// `None` for a pipe or a device.
    size: Option<u64>,
}

impl Input {
    /// Checks the file at `path`, or standard input for `-`.
    pub fn new(path: &Path) -> Result<Self> {
        let mut input = Self { path: (path != Path::new("-")).then(|| path.to_owned()), size: None };
        input.size = input.check().map_err(|error| Failure::of(&input, error))?;
        Ok(input)
    }

    /// Returns the size.
    fn check(&self) -> io::Result<Option<u64>> {
        let metadata = match &self.path {
            Some(path) => platform::metadata_at(path)?,
            None => platform::metadata(&platform::stdin()?)?,
        };
        match metadata {
            // Opening a named pipe would wait for its writer, and closing it would end that writer.
            None => Ok(None),
            Some(metadata) if metadata.is_dir() => Err(invalid("is a directory")),
            Some(metadata) => self.open().map(|_| Some(metadata.len())),
        }
    }

    /// The size in bytes, which a pipe does not have.
    pub fn size(&self) -> Option<u64> {
        self.size
    }

    pub fn is_file_at(&self, path: &Path) -> bool {
        let is_same = || io::Result::Ok(Handle::from_file(self.open()?)? == Handle::from_path(path)?);
        self.size.is_some() && path.is_file() && is_same().unwrap_or(false)
    }

    pub fn is_typed(&self) -> bool {
        self.path.is_none() && io::stdin().is_terminal()
    }

    /// Reads all of the input as one value.
    pub fn read_whole(&self) -> Result<Vec<u8>> {
        self.check_fits_one_record()?;
        let mut bytes = Vec::new();
        let read = self.open().and_then(|file| Blocking(file).take(MAX_RECORD_BYTES + 1).read_to_end(&mut bytes));
        read.map_err(|error| Failure::of(self, error))?;
        Ok(bytes)
    }

    pub fn check_fits_one_record(&self) -> Result {
        match self.size() {
            Some(size) if size > MAX_RECORD_BYTES => {
                Err(Failure::of(self, format_args!("its {size} bytes are over the limit of {MAX_RECORD_BYTES}")))
            }
            _ => Ok(()),
        }
    }

    /// Unpacks a compressed file to its end, where its checksum is. A pipe cannot be read twice, and passes.
    pub fn check_compression(&self) -> Result {
        if self.size().is_none() {
            return Ok(());
        }
        let failed = |error| Failure::of(self, error);
        let mut file = self.open().map_err(failed)?;
        let start = io::Seek::stream_position(&mut file).map_err(failed)?;
        let (mut unpacked, was_packed) = unpack::unpack(file.try_clone().map_err(failed)?).map_err(failed)?;
        while was_packed && io::copy(&mut unpacked.by_ref().take(1 << 20), &mut io::sink()).map_err(failed)? > 0 {
            interrupt::check()?;
        }
        // Standard input has one position, however often it is opened.
        io::Seek::seek(&mut file, io::SeekFrom::Start(start)).map(drop).map_err(failed)
    }

    fn open(&self) -> io::Result<File> {
        self.path.as_ref().map_or_else(platform::stdin, File::open)
    }
}

impl fmt::Display for Input {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            Some(path) => path.display().fmt(formatter),
            None => formatter.write_str("standard input"),
        }
    }
}

/// A bar for the reading of `inputs`, unless it would get in the way of typing.
pub fn progress(inputs: &[Input]) -> ProgressBar {
    if inputs.iter().any(Input::is_typed) {
        return ProgressBar::hidden();
    }
    terminal::byte_progress(inputs.iter().map(Input::size).sum())
}

/// Reads a file, a pipe or a terminal in the way that the platform needs.
struct Blocking(File);

impl Read for Blocking {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        platform::read(&self.0, buffer)
    }
}

fn invalid(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}

/// One `read`, so that a slow pipe's bytes are passed on as they come.
fn read_some(source: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
    loop {
        match source.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}
