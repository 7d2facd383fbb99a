//! Files, records and assertions that the tests share.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use capturefile::{Access, Codec, Durability, Reader, Record, Result, Writer, WriterOptions};
use tempfile::TempDir;

pub const CODECS: &[Codec] = &[
    Codec::Auto,
    Codec::Lz4,
    #[cfg(feature = "zstd")]
    Codec::Zstd,
    Codec::None,
];

/// Asserts that a result is an error whose kind matches the pattern, and gives the error.
macro_rules! assert_fails {
    ($result:expr, $kind:pat $(if $guard:expr)?) => {
        match $result {
            Ok(_) => panic!("succeeded, but should have failed with {}", stringify!($kind)),
            Err(error) => {
                assert!(matches!(error.kind(), $kind $(if $guard)?), "not {}: {error:?}", stringify!($kind));
                error
            }
        }
    };
}
pub(crate) use assert_fails;

/// A path in a folder of its own, which goes when this does.
pub struct Log {
    pub path: PathBuf,
    folder: TempDir,
}

impl Log {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { path: folder.path().join("test.capture"), folder }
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
        [Access::Map, Access::Read].map(|access| Reader::options().access(access).open(&self.path).unwrap())
    }

    pub fn sibling(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn files_in_folder(&self) -> usize {
        fs::read_dir(&self.folder).unwrap().count()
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

pub fn events(count: usize) -> Vec<Vec<u8>> {
    static EVENTS: LazyLock<Vec<String>> = LazyLock::new(|| crate::events::events().take(100_000).collect());
    EVENTS[..count].iter().map(|event| event.as_bytes().to_vec()).collect()
}

/// Enough events for the default codec to use tokens, with empty, random and long records among them.
pub fn mixed_records() -> Vec<Vec<u8>> {
    let mut records = events(12_000);
    for number in [0, 1, 5000, 11_990] {
        records[number].clear();
    }
    records[3000] = noise(1, 100_000);
    records[9000] = text(300_000);
    records
}

pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Compressible bytes that do not repeat, so that a piece in the wrong place shows.
pub fn text(length: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(length + 64);
    while bytes.len() < length {
        bytes.extend_from_slice(format!("this sentence starts at byte {} of {length}. ", bytes.len()).as_bytes());
    }
    bytes.truncate(length);
    bytes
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

/// Checks every record by scanning and iterating, and a sample through each way of getting one.
#[track_caller]
pub fn assert_reads(reader: &Reader, expected: &[impl AsRef<[u8]>]) {
    let len = expected.len() as u64;
    assert_eq!(reader.len(), len);
    // `assert!` rather than `assert_eq!`, which would print megabytes.
    let check = |how: &str, number: u64, found: &[u8]| {
        assert!(found == expected[number as usize].as_ref(), "{how} is wrong at record {number} of {len}");
    };
    for (how, records) in [("scan", scanned(reader, 0..len)), ("iter", collected(reader.iter()))] {
        assert_eq!(records.len(), expected.len(), "{how}");
        (0..).zip(&records).for_each(|(number, record)| check(how, number, record));
    }
    let mut sample: Vec<u64> = (0..len).step_by(expected.len() / 200 + 1).chain(len.checked_sub(1)).collect();
    fastrand::Rng::with_seed(len).shuffle(&mut sample);
    let mut cursor = reader.cursor();
    for &number in &sample {
        check("get", number, &reader.get(number).unwrap().unwrap());
        check("a cursor", number, cursor.get(number).unwrap().unwrap());
    }
    let many = cursor.get_many(&sample).unwrap();
    assert_eq!(many.iter().count(), sample.len());
    sample.iter().zip(many.iter()).for_each(|(&number, record)| check("get_many", number, record));
    assert!(reader.get(len).unwrap().is_none());
}
