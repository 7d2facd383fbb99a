//! Sample files, and just enough of the layout to damage them on purpose.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use capturefile::{Codec, Durability, Reader, RecoverOptions, Recovery, Verification, Writer};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::common::{append_all, messages, records_of, unlink};

pub const SLOTS: [usize; 3] = [4096, 32_768, 61_440];
pub const EDGE: usize = 8192;
pub const FRAMES_START: usize = 90_112;

#[derive(Clone)]
pub struct Frame {
    pub kind: u8,
    pub bytes: Range<usize>,
    pub records: Range<u64>,
}

/// A file's bytes, to change at will, and the records that it was written with.
pub struct Sample {
    folder: tempfile::TempDir,
    pub bytes: Vec<u8>,
    pub records: Vec<Vec<u8>>,
}

impl Sample {
    /// `write` gets a new file's writer and path, and returns the bytes to keep unless they are the closed file's.
    pub fn written(codec: Codec, write: impl FnOnce(&mut Writer, &Path) -> Option<Vec<u8>>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("original");
        let options = Writer::options().codec(codec).durability(Durability::Relaxed).application("sample", 7);
        let mut writer = options.open(&path).unwrap();
        let bytes = write(&mut writer, &path);
        drop(writer);
        Self { bytes: bytes.unwrap_or_else(|| fs::read(&path).unwrap()), records: records_of(&path), folder }
    }

    /// A closed file with `count` events, the last three in the tail, and the metadata "second".
    pub fn new(codec: Codec, count: usize) -> Self {
        Self::written(codec, |writer, _| {
            let events = messages(count);
            commit(writer, &events[..count - 3], b"first");
            commit(writer, &events[count - 3..], b"second");
            None
        })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Puts the bytes in a file called "input".
    pub fn save(&self) -> PathBuf {
        let _ = fs::remove_file(self.path("input"));
        fs::write(self.path("input"), &self.bytes).unwrap();
        self.path("input")
    }

    pub fn verify(&self) -> Verification {
        capturefile::verify(self.save()).unwrap()
    }

    /// Recovers to "output", and checks that this is intact and holds exactly the records that the report says.
    pub fn recover(&self, fill_gaps: bool) -> (Recovery, Reader) {
        let output = self.path("output");
        if output.exists() {
            unlink(&output);
        }
        let options = RecoverOptions::default().codec(Codec::Lz4).fill_gaps(fill_gaps);
        let report = options.recover(self.save(), &output).unwrap();
        assert!(fs::read(self.path("input")).unwrap() == self.bytes);
        let checked = capturefile::verify(&output).unwrap();
        assert!(checked.is_intact() && checked.closed_cleanly, "{checked:?}");

        let end = report.records + total(&report.lost);
        let expected = (0..end).filter_map(|number| match report.lost.iter().any(|lost| lost.contains(&number)) {
            true => fill_gaps.then(Vec::new),
            false => Some(self.records[number as usize].clone()),
        });
        assert!(records_of(&output).into_iter().eq(expected), "{report:?}");
        (report, Reader::open(output).unwrap())
    }

    pub fn len(&self) -> u64 {
        self.records.len() as u64
    }

    pub fn number(&self, offset: usize, len: usize) -> u64 {
        self.bytes[offset..offset + len].iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
    }

    pub fn put(&mut self, offset: usize, bytes: impl AsRef<[u8]>) {
        self.bytes[offset..][..bytes.as_ref().len()].copy_from_slice(bytes.as_ref());
    }

    pub fn file_id(&self) -> u64 {
        self.number(40, 8)
    }

    pub fn frames(&self, kind: u8) -> Vec<Frame> {
        let (mut frames, mut start) = (Vec::new(), FRAMES_START);
        while start < self.bytes.len() {
            let (end, first) =
                (start + 32 + self.number(start + 8, 4).next_multiple_of(16) as usize, self.number(start + 16, 8));
            frames.push(Frame {
                kind: self.bytes[start + 4],
                bytes: start..end,
                records: first..first + self.number(start + 12, 4),
            });
            start = end;
        }
        frames.retain(|frame| frame.kind == kind);
        frames
    }

    /// The offsets of the slots, the last written first.
    pub fn slots_by_age(&self) -> [usize; 3] {
        let mut slots = SLOTS;
        slots.sort_by_key(|slot| std::cmp::Reverse(self.number(slot + 152, 8)));
        slots
    }

    /// Makes the checksums of a changed frame valid again.
    pub fn reseal_frame(&mut self, frame: Range<usize>) {
        let seed = self.file_id() ^ frame.start as u64;
        self.put(frame.start + 24, (xxh3_64(&self.bytes[frame.start + 32..frame.end]) ^ seed).to_le_bytes());
        let check = xxh3_64_with_seed(&self.bytes[frame.start + 4..frame.start + 32], seed) as u32;
        self.put(frame.start, check.to_le_bytes());
    }

    /// Makes the checksums of a changed root valid again.
    pub fn reseal_root(&mut self, slot: usize) {
        let (inline, edge) = (self.number(slot + 124, 4) as usize, self.number(slot + 144, 4) as usize * 16);
        self.put(slot + 128, xxh3_64(&self.bytes[slot + 160..][..inline]).to_le_bytes());
        self.put(slot + 136, xxh3_64(&self.bytes[slot + EDGE..][..edge]).to_le_bytes());
        self.put(slot + 8, xxh3_64_with_seed(&self.bytes[slot + 16..slot + 160], self.file_id()).to_le_bytes());
    }
}

pub fn commit(writer: &mut Writer, records: &[impl AsRef<[u8]>], metadata: &[u8]) {
    append_all(writer, records);
    writer.set_metadata(Some(metadata)).unwrap();
    writer.commit().unwrap();
}

pub fn total(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

/// The records that a reader cannot get, by asking for each.
pub fn unreadable(path: &Path) -> Vec<Range<u64>> {
    let reader = Reader::open(path).unwrap();
    let (mut cursor, mut ranges) = (reader.cursor(), Vec::<Range<u64>>::new());
    for number in (0..reader.len()).filter(|&number| cursor.get(number).is_err()) {
        match ranges.last_mut() {
            Some(last) if last.end == number => last.end += 1,
            _ => ranges.push(number..number + 1),
        }
    }
    ranges
}
