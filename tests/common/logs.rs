//! Scratch files, and the usual ways to write and read one.

use std::fs;
use std::path::{Path, PathBuf};

use capturefile::{Access, Codec, Durability, Error, Format, Reader, Record, Result, Writer, WriterOptions};
use tempfile::TempDir;

use super::{assert_reads, line, names_in};

pub const ACCESSES: [Access; 2] = [Access::Map, Access::Read];

pub const CODECS: &[Codec] = &[
    Codec::Auto,
    Codec::Lz4,
    Codec::None,
    #[cfg(feature = "zstd")]
    Codec::Zstd,
];

pub const FORMATS: [Format; 2] = [Format::Native, Format::CaptureFile];

/// A path in a folder of its own, which lasts as long as the first value.
pub fn scratch() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("test.capture");
    (folder, path)
}

/// A path in a folder of its own, which goes when this does.
pub struct Log {
    pub path: PathBuf,
    pub folder: TempDir,
}

impl Log {
    pub fn new() -> Self {
        let (folder, path) = scratch();
        Self { path, folder }
    }

    pub fn with_bytes(bytes: &[u8]) -> Self {
        let log = Self::new();
        fs::write(&log, bytes).unwrap();
        log
    }

    /// A closed file with these records in one commit.
    pub fn holding(codec: Codec, records: &[impl AsRef<[u8]>]) -> Self {
        let log = Self::new();
        let mut writer = log.writer(codec);
        commit_all(&mut writer, records);
        writer.close().unwrap();
        log
    }

    pub fn writer(&self, codec: Codec) -> Writer {
        relaxed().codec(codec).open(&self.path).unwrap()
    }

    pub fn reader(&self) -> Reader {
        Reader::open(&self.path).unwrap()
    }

    /// A reader for each way of reaching the file.
    pub fn readers(&self) -> [Reader; 2] {
        ACCESSES.map(|access| open(&self.path, access).unwrap())
    }

    pub fn sibling(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn files_in_folder(&self) -> usize {
        names_in(self.folder.path()).len()
    }

    pub fn bytes(&self) -> Vec<u8> {
        fs::read(&self.path).unwrap()
    }

    pub fn size(&self) -> u64 {
        fs::metadata(&self.path).unwrap().len()
    }

    #[track_caller]
    pub fn assert_holds(&self, expected: &[impl AsRef<[u8]>]) {
        for reader in self.readers() {
            assert_reads(&reader, expected);
        }
    }
}

impl AsRef<Path> for Log {
    fn as_ref(&self) -> &Path {
        &self.path
    }
}

/// Options that spare the tests most syncs.
pub fn relaxed() -> WriterOptions {
    Writer::options().durability(Durability::Relaxed)
}

pub fn append_all(writer: &mut Writer, records: &[impl AsRef<[u8]>]) {
    for record in records {
        let number = writer.len();
        assert_eq!(writer.append(record.as_ref()).unwrap(), number);
    }
}

pub fn commit_all(writer: &mut Writer, records: &[impl AsRef<[u8]>]) {
    append_all(writer, records);
    writer.commit().unwrap();
}

pub fn commit_lines(writer: &mut Writer, count: u64) -> Result<(), Error> {
    for _ in 0..count {
        writer.append(&line(writer.len()))?;
    }
    writer.commit().map(drop)
}

pub fn open(path: &Path, access: Access) -> Result<Reader, Error> {
    Reader::options().access(access).open(path)
}

pub fn owned(found: Result<Option<impl AsRef<[u8]>>>) -> Option<Vec<u8>> {
    found.unwrap().map(|bytes| bytes.as_ref().to_vec())
}

pub fn collected(records: impl Iterator<Item = Result<Record>>) -> Vec<Vec<u8>> {
    records.map(|record| record.unwrap().to_vec()).collect()
}

pub fn scanned(reader: &Reader, range: std::ops::Range<u64>) -> Vec<Vec<u8>> {
    let mut records = Vec::new();
    let mut scan = reader.scan(range.clone());
    while let Some(batch) = scan.next_batch().unwrap() {
        assert_eq!(batch.first(), range.start + records.len() as u64);
        records.extend(batch.iter().map(<[u8]>::to_vec));
    }
    records
}

pub fn records_of(path: &Path) -> Vec<Vec<u8>> {
    collected(Reader::open(path).unwrap().iter())
}

pub fn metadata_of(reader: &Reader) -> Option<Vec<u8>> {
    owned(reader.metadata())
}
