//! A series' folder: the names in it, and whether the file under a name belongs there.

use std::ffi::{OsStr, OsString};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::storage::{StagedFile, Volume, system};
use crate::{Damage, Error, ErrorKind, Part, Reader, ReaderOptions, Result, SeriesPosition};

const DIGITS: usize = 20;
const SUFFIX: &str = ".capture";
/// A listing is out of date only if a writer has just moved on, which cannot happen so often in a row.
pub(super) const MAX_ATTEMPTS: usize = 100;

/// One file of a series.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SeriesFile {
    /// The number that its record 0 has in the series.
    pub first: u64,
    /// The file, which counts from 0.
    pub reader: Reader,
}

impl SeriesFile {
    /// The numbers that its records have in the series.
    #[inline]
    pub fn numbers(&self) -> Range<u64> {
        self.first..self.first + self.reader.len()
    }

    /// Those of `numbers` that it holds, as it counts them.
    pub(super) fn own_numbers(&self, numbers: &Range<u64>) -> Range<u64> {
        numbers.start.saturating_sub(self.first)..numbers.end.saturating_sub(self.first).min(self.reader.len())
    }
}

/// Makes the error of the file that starts at `first` count as the series does.
#[cold]
pub(super) fn renumbered(error: Error, first: u64) -> Error {
    let ErrorKind::Damaged(damage) = error.kind() else { return error };
    let damage = Damage { records: damage.records.clone().map(|records| shifted(records, first)), ..damage.clone() };
    ErrorKind::Damaged(damage).during(error.operation(), error.path())
}

pub(super) fn shifted(numbers: Range<u64>, by: u64) -> Range<u64> {
    numbers.start.saturating_add(by)..numbers.end.saturating_add(by)
}

pub(super) const MISSING: &str = "it is missing from its series";
pub(super) const FOREIGN: &str = "it does not belong in this series under this name";
pub(super) const OVERLAPPING: &str = "it has records whose numbers belong to the next file of its series";

/// Damage to a file as a whole.
pub(super) fn misfit(problem: &'static str, records: Option<Range<u64>>) -> Damage {
    Damage { part: Part::File, offset: 0, records, problem, expected_and_found: None }
}

pub(super) fn is_io(error: &Error, kind: io::ErrorKind) -> bool {
    matches!(error.kind(), ErrorKind::Io(cause) if cause.kind() == kind)
}

pub(super) fn is_absent(error: &Error) -> bool {
    is_io(error, io::ErrorKind::NotFound)
}

pub(super) fn is_damage(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Damaged(_) | ErrorKind::Truncated { .. } | ErrorKind::NotCaptureFile { .. })
}

pub(super) fn file_name(first: u64) -> String {
    format!("{first:0DIGITS$}{SUFFIX}")
}

fn parse_name(name: &OsStr) -> Option<u64> {
    let digits = name.to_str()?.strip_suffix(SUFFIX)?;
    let is_number = digits.len() == DIGITS && digits.bytes().all(|digit| digit.is_ascii_digit());
    digits.parse().ok().filter(|_| is_number)
}

/// File systems, backup tools and this crate itself put such names in any folder.
fn is_litter(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".") || name == "lost+found"
}

#[derive(Clone)]
pub(super) struct Folder {
    /// As the caller spelled it.
    pub path: PathBuf,
    /// Files are opened long after the folder, perhaps from another working directory.
    absolute_path: PathBuf,
    options: ReaderOptions,
}

impl Folder {
    pub fn new(path: &Path, options: ReaderOptions) -> Result<Self> {
        let absolute_path = system::absolute_path(path).map_err(|error| ErrorKind::from(error).during("open", path))?;
        Ok(Self { path: path.to_owned(), absolute_path, options })
    }

    fn volume(&self) -> &dyn Volume {
        &*self.options.volume
    }

    pub fn error(&self, operation: &'static str, kind: impl Into<ErrorKind>) -> Error {
        kind.into().during(operation, &self.path)
    }

    pub fn create(&self) -> Result<()> {
        self.volume().create_folder(&self.absolute_path).map_err(|error| self.error("create", error))
    }

    pub fn path_of(&self, first: u64) -> PathBuf {
        self.absolute_path.join(file_name(first))
    }

    fn names(&self) -> Result<Vec<OsString>> {
        self.volume().list(&self.absolute_path).map_err(|error| self.error("open", error))
    }

    /// The first number of each file, in order. Whatever else has come into the folder is passed over.
    pub fn list(&self) -> Result<Vec<u64>> {
        Ok(sorted_numbers(&self.names()?))
    }

    /// Like [`Self::list`], for a folder that is not yet known to be a series.
    pub fn list_or_refuse(&self) -> Result<Vec<u64>> {
        let names = self.names()?;
        match names.iter().filter(|name| parse_name(name).is_none() && !is_litter(name)).min() {
            None => Ok(sorted_numbers(&names)),
            Some(other) => {
                let reason = "a folder is opened as a series, and this name does not belong in one";
                Err(ErrorKind::NotCaptureFile { reason }.during("open", &self.path.join(other)))
            }
        }
    }

    pub fn holds_no_series(&self) -> Error {
        self.error("open", ErrorKind::NotCaptureFile { reason: "it is a folder with no series in it" })
    }

    /// Only a name that is surely gone gives false.
    pub fn has(&self, first: u64) -> bool {
        !self.volume().identity(&self.path_of(first)).is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
    }

    /// The file with this name, and the id of the series that it says it belongs to.
    pub fn open_any(&self, first: u64) -> Result<(SeriesFile, u64)> {
        let reader = self.options.open(self.path_of(first))?;
        match reader.info().series {
            Some(SeriesPosition { id, first: stated }) if stated == first => Ok((SeriesFile { first, reader }, id)),
            _ => Err(self.damage(first, misfit(FOREIGN, None))),
        }
    }

    pub fn open(&self, first: u64, id: u64) -> Result<SeriesFile> {
        let (file, found) = self.open_any(first)?;
        if found == id { Ok(file) } else { Err(self.damage(first, misfit(FOREIGN, None))) }
    }

    pub fn damage(&self, first: u64, damage: Damage) -> Error {
        ErrorKind::Damaged(damage).during("open", &self.path_of(first))
    }

    /// 0 if the file is gone.
    pub fn file_bytes(&self, first: u64) -> Result<u64> {
        let path = self.path_of(first);
        match self.volume().identity_and_least_len(&path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(ErrorKind::from(error).during("open", &path)),
            found => Ok(found.map_or(0, |(_, bytes)| bytes)),
        }
    }

    /// Makes every change to the names so far survive a power cut.
    pub fn sync(&self) -> Result<()> {
        self.volume().sync_folder(&self.absolute_path).map_err(|error| self.error("sync", error))
    }

    /// Another process may have removed it already.
    pub fn remove(&self, first: u64) -> Result<()> {
        let path = self.path_of(first);
        match self.volume().remove(&path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(ErrorKind::from(error).during("delete", &path))
            }
            _ => Ok(()),
        }
    }

    /// The listing, if `first` is the newest file. The caller has that file's lock and so is the one writer, and this
    /// removes what earlier ones left when they were killed as they made a file.
    pub fn list_as_writer(&self, first: u64) -> Result<Option<Vec<u64>>> {
        let names = self.names()?;
        let firsts = sorted_numbers(&names);
        if firsts.last() != Some(&first) {
            return Ok(None);
        }
        for name in names.iter().filter(|name| is_litter(name)) {
            StagedFile::remove_if_abandoned(self.volume(), &self.absolute_path.join(name));
        }
        Ok(Some(firsts))
    }
}

fn sorted_numbers(names: &[OsString]) -> Vec<u64> {
    let mut firsts: Vec<u64> = names.iter().filter_map(|name| parse_name(name)).collect();
    firsts.sort_unstable();
    firsts
}
