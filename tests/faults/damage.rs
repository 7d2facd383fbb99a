//! Flipped bytes, cut files and other accidents: each read gives the right bytes or an error.

use std::collections::HashSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use capturefile::{Access, Codec, Error, ErrorKind, Part, Reader, Writer};

use crate::common::{
    ACCESSES, CODECS, assert_fails, assert_lines, commit_lines, line, open, relaxed, scratch, setting, write_at,
};
use crate::forge::{FRAMES_START, Forgery, SLOT_BYTES, SLOTS, VERSIONS};

const METADATA: &[u8] = &[b'm'; 100];
const BLOCKS: u64 = 6;
const BLOCK_RECORDS: u64 = 12;
/// The last two are in the tail.
const RECORDS: u64 = BLOCKS * BLOCK_RECORDS + 2;

/// Windows opens files far more slowly, so there only every so many bytes get their turn.
const LEAST_STEP: usize = if cfg!(windows) { 29 } else { 1 };

/// A small closed file with blocks, an index node, a metadata frame and a tail.
struct Sample {
    path: PathBuf,
    file: File,
    bytes: Vec<u8>,
    _folder: tempfile::TempDir,
}

fn open_to_edit(path: &Path) -> File {
    File::options().write(true).open(path).unwrap()
}

impl Sample {
    fn new(codec: Codec) -> Self {
        Self::of_version(2, codec)
    }

    fn of_version(version: u64, codec: Codec) -> Self {
        let (_folder, path) = scratch();
        Forgery::of_version(version).save(&path);
        let mut writer = relaxed().codec(codec).open(&path).unwrap();
        if codec == Codec::Auto {
            // The writer keeps the dictionary that these train, so the file can have token blocks and stay small.
            (0..2000).for_each(|number| _ = writer.append(&line(number % RECORDS)).unwrap());
            writer.append(&vec![0; 5 << 20]).unwrap();
            writer.rollback().unwrap();
        }
        writer.set_metadata(Some(METADATA)).unwrap();
        (0..BLOCKS).for_each(|_| commit_lines(&mut writer, BLOCK_RECORDS).unwrap());
        (0..2).for_each(|_| commit_lines(&mut writer, 1).unwrap());
        writer.close().unwrap();

        let info = Reader::open(&path).unwrap().info();
        let blocks = match codec {
            Codec::Auto => info.blocks.tokens,
            Codec::Lz4 => info.blocks.lz4,
            Codec::Zstd => info.blocks.zstd,
            _ => info.blocks.raw,
        };
        assert_eq!((blocks, info.index_depth, info.tail_records), (BLOCKS, 2, 2));
        Self { file: open_to_edit(&path), bytes: fs::read(&path).unwrap(), path, _folder }
    }

    fn put(&self, bytes: &[u8], offset: usize) {
        write_at(&self.file, bytes, offset as u64);
    }
}

/// Reads the sample in every way, asserts that whatever comes back is right, and returns the errors.
fn read_everything(reader: &Reader, expected: &[Vec<u8>]) -> Vec<Error> {
    let mut errors = Vec::new();
    assert_eq!(reader.len(), RECORDS, "an older commit was taken for the newest");
    errors.extend(reader.metadata().map(|metadata| assert_eq!(metadata.unwrap(), METADATA)).err());
    let mut cursor = reader.cursor();
    for (number, record) in (0..).zip(expected).step_by(5) {
        errors.extend(cursor.get(number).map(|found| assert_eq!(found.unwrap(), record)).err());
    }

    let (mut scan, mut seen) = (reader.scan(..), 0);
    scan.skip_damaged(true);
    while let Some(batch) = scan.next_batch().unwrap() {
        assert!(batch.iter().eq(&expected[batch.first() as usize..][..batch.len()]));
        seen += batch.len();
    }
    let lost: Vec<u64> = scan.skipped().iter().flat_map(|damage| damage.records.clone().unwrap()).collect();
    assert_eq!(seen + lost.len(), expected.len());

    // By now the good blocks are remembered as verified, and are read by faster paths.
    let kept: Vec<u64> = (0..RECORDS).filter(|number| !lost.contains(number)).collect();
    assert!(cursor.get_many(&kept).unwrap().iter().eq(kept.iter().map(|&number| &expected[number as usize])));
    for &number in lost.first().into_iter().chain(lost.last()) {
        assert!(reader.get(number).is_err() && cursor.get_many(&[number]).is_err());
    }
    for (found, record) in reader.iter().rev().zip(expected.iter().rev()) {
        errors.extend(found.map(|found| assert_eq!(found, *record)).err());
    }
    errors
}

/// `FLIPS_PER_BYTE=9` flips each bit of each byte, and then all eight. By default format 1 has one byte in seven flipped.
fn flip_every_byte(codec: Codec) {
    let flips = setting("FLIPS_PER_BYTE", 1) as usize;
    flip_bytes(&Sample::of_version(1, codec), codec, if flips > 1 { 1 } else { 7 }, flips);
    flip_bytes(&Sample::of_version(2, codec), codec, 1, flips);
}

fn flip_bytes(sample: &Sample, codec: Codec, step: usize, flips: usize) {
    let expected: Vec<_> = (0..RECORDS).map(line).collect();
    let (step, mut parts) = (step.max(LEAST_STEP), HashSet::new());
    for (offset, &byte) in sample.bytes.iter().enumerate().step_by(step) {
        for flip in 0..flips {
            sample.put(&[byte ^ [1, 2, 4, 8, 16, 32, 64, 128, 255][(offset + flip) % 9]], offset);
            for access in ACCESSES {
                let errors = open(&sample.path, access)
                    .map_or_else(|error| vec![error], |reader| read_everything(&reader, &expected));
                let is_needed = !(512..FRAMES_START).contains(&offset);
                assert_eq!(!errors.is_empty(), is_needed, "offset {offset}, {access:?}: {errors:?}");
                for error in errors {
                    match error.kind() {
                        ErrorKind::Damaged(damage) if damage.offset <= offset as u64 => _ = parts.insert(damage.part),
                        ErrorKind::NotCaptureFile { .. } if offset < 8 => {}
                        _ => panic!("offset {offset}, {access:?}: {error}"),
                    }
                }
            }
        }
        sample.put(&[byte], offset);
    }
    assert!([Part::Header, Part::Block, Part::Index, Part::Metadata].iter().all(|part| parts.contains(part)));
    assert_eq!(parts.contains(&Part::Dictionary), codec == Codec::Auto);
    println!("{codec:?}: {} damaged files", sample.bytes.len().div_ceil(step) * flips);
}

#[test]
fn every_flip_in_a_file_of_token_blocks_is_harmless_or_reported() {
    flip_every_byte(Codec::Auto);
}

#[test]
fn every_flip_in_a_file_of_lz4_blocks_is_harmless_or_reported() {
    flip_every_byte(Codec::Lz4);
}

#[test]
fn every_flip_in_a_file_of_raw_blocks_is_harmless_or_reported() {
    flip_every_byte(Codec::None);
}

#[cfg(feature = "zstd")]
#[test]
fn every_flip_in_a_file_of_zstd_blocks_is_harmless_or_reported() {
    flip_every_byte(Codec::Zstd);
}

#[test]
fn a_file_cut_at_any_length_gives_both_sizes() {
    for (&codec, version) in CODECS.iter().flat_map(|codec| VERSIONS.map(|version| (codec, version))) {
        let sample = Sample::of_version(version, codec);
        let whole = sample.bytes.len() as u64;
        for len in (0..whole).rev().step_by(LEAST_STEP) {
            sample.file.set_len(len).unwrap();
            let least = [512, FRAMES_START as u64, whole].into_iter().find(|&least| len < least).unwrap();
            let readers = ACCESSES.map(|access| open(&sample.path, access).unwrap_err());
            // A writer would start a new log in 0 bytes.
            let writer = (len > 0).then(|| Writer::open(&sample.path).unwrap_err());
            for error in readers.iter().chain(&writer) {
                match *error.kind() {
                    ErrorKind::Truncated { expected, found, .. } => assert_eq!((expected, found), (least, len)),
                    ErrorKind::NotCaptureFile { .. } if len == 0 => {}
                    _ => panic!("cut at {len}: {error}"),
                }
            }
            assert_eq!(sample.file.metadata().unwrap().len(), len);
        }
        println!("{codec:?}: {} cut files", whole.div_ceil(LEAST_STEP as u64));
    }
}

#[test]
fn a_file_cut_under_positioned_reads_gives_errors() {
    let sample = Sample::new(Codec::None);
    let reader = open(&sample.path, Access::Read).unwrap();
    sample.file.set_len(FRAMES_START as u64 + 100).unwrap();
    for number in 0..BLOCKS * BLOCK_RECORDS {
        assert_fails!(reader.get(number), ErrorKind::Truncated { .. });
    }
}

#[test]
fn one_bad_slot_loses_nothing_and_the_next_writer_mends_it() {
    for (version, slot) in VERSIONS.into_iter().flat_map(|version| SLOTS.map(|slot| (version, slot))) {
        let sample = Sample::of_version(version, Codec::Lz4);
        for harm in [&[0; SLOT_BYTES][..], &[0xff; SLOT_BYTES], &[0; 100]] {
            sample.put(&sample.bytes, 0);
            sample.put(harm, slot);
            assert_lines(&Reader::open(&sample.path).unwrap(), RECORDS);
            commit_lines(&mut Writer::open(&sample.path).unwrap(), 1).unwrap();
            assert_eq!(fs::read(&sample.path).unwrap()[slot..][..8], *b"CAP-ROOT");
            assert_lines(&Reader::open(&sample.path).unwrap(), RECORDS + 1);
        }
    }
}

#[test]
fn with_all_slots_bad_there_is_an_error_and_nothing_is_written() {
    let sample = Sample::new(Codec::Lz4);
    // In the magic number, the header and the edge.
    for place in [0, 50, 520] {
        sample.put(&sample.bytes, 0);
        SLOTS.iter().for_each(|slot| sample.put(&[!sample.bytes[slot + place]], slot + place));
        let before = fs::read(&sample.path).unwrap();
        let writers =
            [false, true].map(|turns| Writer::options().lock_per_transaction(turns).open(&sample.path).map(drop));
        for result in writers.into_iter().chain([Reader::open(&sample.path).map(drop)]) {
            assert_fails!(result, ErrorKind::Damaged(damage) if damage.part == Part::Root);
        }
        assert_eq!(fs::read(&sample.path).unwrap(), before);
    }
}

#[test]
fn a_bad_block_is_named_and_takes_only_its_own_records() {
    let sample = Sample::new(Codec::None);
    let lost = 2 * BLOCK_RECORDS..3 * BLOCK_RECORDS;
    let first = line(lost.start);
    let content = sample.bytes.windows(first.len()).rposition(|bytes| bytes == first).unwrap();
    let block = content - 2 * BLOCK_RECORDS as usize - 32;
    sample.put(b"?", content);
    for reader in ACCESSES.map(|access| open(&sample.path, access).unwrap()) {
        for number in 0..RECORDS {
            if lost.contains(&number) {
                let message = reader.get(number).unwrap_err().to_string();
                let place = format!("{}: damaged block at offset {block} (records {lost:?})", sample.path.display());
                assert!(message.contains(&place), "{message}");
            } else {
                assert_eq!(reader.get(number).unwrap().unwrap(), line(number));
            }
        }
    }
}

/// A network file system may show a client the new root first, and then the length, and then the frames.
#[test]
fn a_root_that_shows_before_its_frames_gives_errors_until_they_come() {
    // Windows will not cut a mapped file.
    let accesses = if cfg!(windows) { &[Access::Read][..] } else { &ACCESSES };
    for (&codec, &access) in CODECS.iter().flat_map(|codec| accesses.iter().map(move |access| (codec, access))) {
        let sample = Sample::new(codec);
        let old_len = sample.bytes.len();
        let mut reader = open(&sample.path, access).unwrap();
        commit_lines(&mut relaxed().codec(codec).open(&sample.path).unwrap(), 3000).unwrap();
        let whole = fs::read(&sample.path).unwrap();

        sample.file.set_len(old_len as u64).unwrap();
        assert_fails!(reader.refresh(), ErrorKind::Truncated { .. });
        assert_lines(&reader, RECORDS);

        sample.file.set_len(whole.len() as u64).unwrap();
        let before = reader.clone();
        assert!(reader.refresh().unwrap());
        for number in (RECORDS..reader.len()).step_by(50) {
            assert_fails!(reader.get(number), ErrorKind::Damaged(_));
        }
        assert_lines(&before, RECORDS);

        sample.put(&whole[old_len..], old_len);
        assert_lines(&reader, RECORDS + 3000);
    }
}

#[test]
fn other_kinds_of_file_are_refused_and_left_unchanged() {
    let (folder, path) = scratch();
    let assert_refused = |path: &Path| {
        assert_fails!(Reader::open(path), ErrorKind::NotCaptureFile { .. });
        assert_eq!(Writer::open(path).unwrap_err().path(), path);
    };
    let noise: Vec<u8> = (0..200_000).map(|index| fastrand::Rng::with_seed(index).u8(..)).collect();
    for content in [&b"a\n"[..], b"SQLite format 3\0", b"\x89PNG\r\n\x1a\n", &[0; 200_000], &noise] {
        fs::write(&path, content).unwrap();
        assert_refused(&path);
        assert_eq!(fs::read(&path).unwrap(), content);
    }
    assert_refused(folder.path());
    if cfg!(windows) {
        assert_refused(Path::new("NUL"));
    } else {
        fs::remove_file(&path).unwrap();
        assert!(std::process::Command::new("mkfifo").arg(&path).status().unwrap().success());
        assert_refused(&path);
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

/// The blocks were verified while the root pointed at them, and no read has yet checked the node that now does.
#[test]
fn a_bad_node_over_blocks_read_before_a_refresh_gives_no_wrong_record() {
    let (_folder, path) = scratch();
    Forgery::new(&[]).save(&path);
    let mut writer = relaxed().codec(Codec::None).open(&path).unwrap();
    (0..3).for_each(|_| commit_lines(&mut writer, BLOCK_RECORDS).unwrap());
    let mut reader = Reader::open(&path).unwrap();
    assert_lines(&reader, 3 * BLOCK_RECORDS);
    commit_lines(&mut writer, BLOCK_RECORDS).unwrap();
    writer.close().unwrap();
    assert!(reader.refresh().unwrap());

    let (file, bytes) = (open_to_edit(&path), fs::read(&path).unwrap());
    let entries = bytes.len() - 4 * 16;
    assert_eq!(bytes[entries - 28], b'I');
    let mut errors = 0;
    for (offset, bit) in (entries..bytes.len()).flat_map(|offset| (0..8).map(move |bit| (offset, bit))) {
        write_at(&file, &[bytes[offset] ^ 1 << bit], offset as u64);
        let mut cursor = reader.cursor();
        for number in 0..reader.len() {
            let alone = cursor.get(number).map(|found| assert_eq!(found.unwrap(), line(number)));
            let among = cursor.get_many(&[number]).map(|found| assert_eq!(found.get(0).unwrap(), line(number)));
            let scanned = reader.range(number..).next().unwrap().map(|found| assert_eq!(found, line(number)));
            errors += [alone, among, scanned].iter().filter(|result| result.is_err()).count();
        }
        write_at(&file, &bytes[offset..=offset], offset as u64);
    }
    assert!(errors > 0);
}
