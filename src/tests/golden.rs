//! The files in `tests/golden/`, which every release must read. Beside each is a summary of what was written to it.

use std::fs;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_64;

use crate::format::Geometry;
use crate::{Access, Codec, Reader, SeriesPosition, Writer};

const FILES: &[(&str, Codec)] = &[
    ("none", Codec::None),
    ("auto", Codec::Auto),
    ("lz4", Codec::Lz4),
    #[cfg(feature = "zstd")]
    ("zstd", Codec::Zstd),
    ("none-2", Codec::None),
    ("lz4-2", Codec::Lz4),
    ("auto-2", Codec::Auto),
    #[cfg(feature = "zstd")]
    ("zstd-2", Codec::Zstd),
    // `limits.py` assembled this one.
    ("limits-2", Codec::Auto),
];
/// That of the files of format 2, whose names end in "-2". They were created with application version 2.
const POSITION: SeriesPosition = SeriesPosition { id: 0x5e71e5, first: 1_000_000 };

fn format_version(name: &str) -> u32 {
    if name.ends_with("-2") { 2 } else { 1 }
}

fn golden(name: &str, extension: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden").join(name).with_extension(extension)
}

fn summary(records: &[Vec<u8>], metadata: &[u8]) -> String {
    let framed: Vec<u8> =
        records.iter().flat_map(|record| [&(record.len() as u64).to_le_bytes(), &record[..]].concat()).collect();
    format!("records {} {:016x}\nmetadata {:016x}\n", records.len(), xxh3_64(&framed), xxh3_64(metadata))
}

fn summary_of(reader: &Reader) -> String {
    let records: Vec<_> = reader.iter().map(|record| record.unwrap().to_vec()).collect();
    for (number, record) in (0..).zip(&records) {
        assert_eq!(reader.get(number).unwrap().unwrap(), &record[..]);
    }
    summary(&records, &reader.metadata().unwrap().unwrap())
}

#[test]
fn golden_files_read_as_they_were_written() {
    for (name, _) in FILES {
        for access in [Access::Map, Access::Read] {
            let reader = Reader::options().access(access).application("golden", 3).open(golden(name, "capture"));
            assert_eq!(summary_of(&reader.unwrap()), fs::read_to_string(golden(name, "txt")).unwrap(), "{name}");
        }
        let info = Reader::open(golden(name, "capture")).unwrap().info();
        assert_eq!(info.format_version, Some(format_version(name)));
        assert_eq!(info.series, (format_version(name) == 2).then_some(POSITION));
        assert_eq!(crate::verify(golden(name, "capture")).unwrap().damage, []);
    }
}

#[test]
fn golden_files_can_be_appended_to() {
    let folder = tempfile::tempdir().unwrap();
    for &(name, codec) in FILES {
        let path = folder.path().join(name);
        fs::write(&path, fs::read(golden(name, "capture")).unwrap()).unwrap();
        let mut writer = Writer::options().codec(codec).open(&path).unwrap();
        let first = writer.append_fixed(100, &[7; 100_000]).unwrap().end;
        // Enough for a writer to weigh the file's dictionary against a new one.
        let added = lines(&mut fastrand::Rng::with_seed(2), 4000);
        added.iter().try_for_each(|record| writer.append(record).map(drop)).unwrap();
        writer.commit().unwrap();
        let report = crate::verify(&path).unwrap();
        assert_eq!((report.records, report.damage), (first + added.len() as u64, vec![]));
        assert!(Reader::open(&path).unwrap().range(first..).map(|record| record.unwrap().to_vec()).eq(added));
        assert_eq!(Reader::open(&path).unwrap().info().format_version, Some(format_version(name)));
    }
}

fn lines(random: &mut fastrand::Rng, count: usize) -> Vec<Vec<u8>> {
    const WORDS: [&str; 6] = ["GET /users/all ", "status=200 ", "host=web-1 ", "error: timeout ", "ms=12 ", "ok "];
    let mut line = || (0..random.usize(..14)).flat_map(|_| WORDS[random.usize(..WORDS.len())].bytes()).collect();
    (0..count).map(|_| line()).collect()
}

/// A golden file is never changed. To cover something new, add a name to `FILES` and run this.
#[test]
#[ignore = "writes into the source tree"]
fn write_missing_golden_files() {
    let missing: Vec<_> = FILES.iter().filter(|(name, _)| !golden(name, "capture").exists()).collect();
    assert!(!missing.is_empty(), "every golden file exists, and none is ever overwritten");
    for &(name, codec) in missing {
        let random = &mut fastrand::Rng::with_seed(1);
        let mut options = Writer::options().create_new(true).codec(codec);
        options = match format_version(name) {
            1 => options.format_version(1).application("golden", 3),
            _ => options.series_position(POSITION).application("golden", 2),
        };
        options.block_limit = Some(if codec == Codec::Auto { 80 } else { 400 });
        if codec != Codec::Auto {
            options.geometry = Geometry { slot_bytes: 4096, edge_offset: 1024, fan_out_bits: 2 };
        }
        let mut commits = vec![lines(random, if codec == Codec::Auto { 2500 } else { 120 })];
        if format_version(name) == 2 && codec == Codec::Auto {
            // Every operation, at lengths that are odd, even and the longest.
            let (uuid, digest) = ("01234567-89ab-cdef-0123-456789abcdef", "fedcba9876543210".repeat(5));
            for (index, line) in commits[0].iter_mut().enumerate().skip(2000).step_by(5) {
                let literal: String = (0..index % 70).map(|_| random.uppercase()).collect();
                let words = ["ok ", uuid, " ", &digest[..16 + index % 60], " ", &literal, "ms=12 ", &literal];
                line.extend(words.concat().bytes());
            }
        }
        commits.extend([vec![b"equal width".to_vec(); 200], vec![Vec::new(); 1000]]);
        commits.push((0..10).map(|_| (0..random.usize(100..150)).map(|_| random.u8(..)).collect()).collect());
        if codec != Codec::None {
            // Two pieces, of which the second does not compress.
            commits.push(vec![[vec![b'x'; 1 << 18], (0..50).map(|_| random.u8(..)).collect()].concat()]);
        }
        commits.push(vec![b"in the tail".to_vec(), Vec::new(), vec![b'y'; 300]]);
        let metadata =
            if matches!(codec, Codec::None | Codec::Zstd) { b"inline".to_vec() } else { b"frame ".repeat(400) };

        let mut writer = options.open(golden(name, "capture")).unwrap();
        writer.set_metadata(Some(&metadata)).unwrap();
        if format_version(name) == 2 {
            writer.raise_application_version(3).unwrap();
        }
        for records in &commits {
            records.iter().try_for_each(|record| writer.append(record).map(drop)).unwrap();
            writer.commit().unwrap();
        }
        writer.close().unwrap();
        fs::write(golden(name, "txt"), summary(&commits.concat(), &metadata)).unwrap();
    }
}
