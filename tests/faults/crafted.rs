//! Files whose checksums are valid and whose claims are not. Each must be refused with little memory and time.

use std::path::Path;

use capturefile::{Error, ErrorKind, Reader, Writer};

use crate::common::{ACCESSES, assert_fails, isolated, needs, open, scratch};
use crate::forge::{FRAMES_START, Fields, Forgery, VERSIONS, entries, frame, header, root};

const HUGE: u64 = 1 << 60;
const MAX_U32: u64 = u32::MAX as u64;
const PIECE_BYTES: usize = 1 << 18;
const TOKENS: u64 = 1;
const LZ4: u64 = 2;

/// On Unix, a large allocation now fails, and a hang ends in a signal.
fn confine() {
    #[cfg(unix)]
    {
        crate::system::limit_address_space(64 << 20);
        crate::system::limit(rustix::process::Resource::Cpu, 20);
    }
}

fn is_damage(kind: &ErrorKind) -> bool {
    matches!(kind, ErrorKind::Damaged(_) | ErrorKind::Truncated { .. })
}

/// The last record by each way of reading, twice, since a frame that has passed its checksum is read by another path.
fn read_last(path: &Path) -> Vec<Result<Vec<u8>, Error>> {
    let mut results = Vec::new();
    for reader in ACCESSES.map(|access| open(path, access).unwrap()) {
        let last = reader.len() - 1;
        for _ in 0..2 {
            results.extend([
                reader.get(last).map(|record| record.unwrap().to_vec()),
                reader.cursor().get(last).map(|record| record.unwrap().to_vec()),
                reader.cursor().get_many(&[last]).map(|records| records.get(0).unwrap().to_vec()),
                reader.iter().next_back().unwrap().map(Vec::from),
                reader.scan(last..).next_batch().map(|batch| batch.unwrap().bytes().to_vec()),
            ]);
        }
    }
    results
}

#[track_caller]
fn assert_unreadable(path: &Path, is_expected: fn(&ErrorKind) -> bool) {
    for result in read_last(path) {
        assert_fails!(result, kind if is_expected(kind));
    }
}

#[track_caller]
fn assert_last_is(path: &Path, expected: &[u8]) {
    assert!(read_last(path).into_iter().all(|record| record.unwrap() == expected));
}

/// Makes a block of `count` records the file's only one.
fn save_block(path: &Path, mut file: Forgery, count: u64, fields: Fields<'_>, payload: &[u8]) {
    let offset = file.push(b'B', &[&[(frame::COUNT, count)], fields].concat(), payload);
    file.with_root(&[(root::RECORDS, count), (root::BLOCKS, 1)], &[(0, offset)]).save(path);
}

fn pieces<'a>(decoded_len: u64, pieces: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut payload = decoded_len.to_le_bytes().to_vec();
    for piece in pieces {
        payload.extend((piece.len() as u32).to_le_bytes());
        payload.extend(piece);
    }
    payload
}

#[test]
fn a_header_or_a_root_that_claims_too_much_is_refused() {
    isolated(|path| {
        confine();
        let assert_refused = |file: Forgery| {
            file.save(path);
            let before = std::fs::read(path).unwrap();
            ACCESSES.into_iter().for_each(|access| {
                drop(assert_fails!(open(path, access), ErrorKind::Damaged(_) | ErrorKind::Truncated { .. }))
            });
            assert_fails!(Writer::open(path), ErrorKind::Damaged(_) | ErrorKind::Truncated { .. });
            assert_eq!(std::fs::read(path).unwrap(), before);
        };
        for field in [header::SLOT_SIZE, header::EDGE_OFFSET, header::FAN_OUT_BITS] {
            [0, 1 << 20, 1 << 31].into_iter().for_each(|value| assert_refused(Forgery::new(&[(field, value)])));
        }
        for version in VERSIONS {
            let with_root = |fields: Fields<'_>, edge| Forgery::of_version(version).with_root(fields, edge);
            for field in [root::END, root::RECORDS, root::BLOCKS, root::METADATA_LEN] {
                [HUGE, u64::MAX - 1].into_iter().for_each(|value| assert_refused(with_root(&[(field, value)], &[])));
            }
            let small = [root::TAIL_COUNT, root::INLINE_LEN, root::EDGE_COUNT, root::DURABLE_SLOT, root::VERSION_MARK];
            for field in small.into_iter().chain([root::COMMIT, root::SEQUENCE, root::RECORD_BYTES]) {
                assert_refused(with_root(&[(field, u64::MAX)], &[]));
            }
            let deep = [(root::RECORDS, HUGE), (root::BLOCKS, 1 << 50), (root::END, HUGE)];
            assert_refused(with_root(&deep, &[(0, FRAMES_START as u64)]));
        }
        for len in [1, MAX_U32] {
            assert_refused(Forgery::of_version(2).with_root(&[(root::EXTENSIONS_LEN, len)], &[]));
        }

        Forgery::new(&[]).with_root(&[(root::TIME, u64::MAX)], &[]).save(path);
        assert_eq!(Reader::open(path).unwrap().info().records, 0);
    });
}

/// A commit that took a counter past its limit would be acknowledged, and then be found invalid.
#[test]
fn a_writer_never_takes_a_counter_past_its_limit() {
    let (_folder, path) = scratch();
    for field in [root::COMMIT, root::SEQUENCE, root::RECORD_BYTES] {
        Forgery::new(&[]).with_root(&[(field, (1 << 62) - 1)], &[]).save(&path);
        let committed = Writer::open(&path).and_then(|mut writer| writer.append(b"x").and_then(|_| writer.commit()));
        assert_eq!(Reader::open(&path).unwrap().len(), u64::from(committed.is_ok()));
    }
}

#[test]
fn a_block_that_claims_too_much_is_refused() {
    isolated(|path| {
        confine();
        let save =
            |count, fields: Fields<'_>, payload: &[u8]| save_block(path, Forgery::new(&[]), count, fields, payload);
        save(2, &[(frame::HAS_TABLE, 1)], b"\x01\0\x03\0abc");
        assert_last_is(path, b"bc");
        let blocks: [(u64, Fields<'_>, &[u8]); 10] = [
            (1, &[(frame::LEN, MAX_U32)], b"abc"),
            (1, &[(frame::LEN_HIGH, 255)], b"abc"),
            (1, &[(frame::COUNT, MAX_U32)], b"abc"),
            (1, &[(frame::FIRST_RECORD, HUGE)], b"abc"),
            (1, &[(frame::ENCODING, 200)], b"abc"),
            (1 << 20, &[(frame::HAS_TABLE, 1)], b"abc"),
            (2, &[(frame::HAS_TABLE, 1)], b"\x01\0\xff\xffabc"),
            (2, &[(frame::HAS_TABLE, 1)], b"\x03\0\x01\0abc"),
            (1, &[(frame::ENCODING, LZ4)], b""),
            (1, &[(frame::ENCODING, TOKENS)], b""),
        ];
        for (count, fields, payload) in blocks {
            save(count, fields, payload);
            assert_unreadable(path, is_damage);
        }
        for offset in [0, 4096, FRAMES_START as u64 + 1, HUGE, u64::MAX - 15] {
            let mut file = Forgery::new(&[]);
            file.push(b'B', &[(frame::COUNT, 1)], b"abc");
            file.with_root(&[(root::RECORDS, 1), (root::BLOCKS, 1)], &[(0, offset)]).save(path);
            assert_unreadable(path, is_damage);
        }
    });
}

#[test]
fn metadata_that_claims_too_much_is_refused() {
    isolated(|path| {
        confine();
        let start = FRAMES_START as u64;
        for (offset, len, stored_len) in [(start, 3, 3), (start, 1 << 32, 3), (start, MAX_U32, MAX_U32), (HUGE, 3, 3)] {
            let mut file = Forgery::new(&[]);
            file.push(b'M', &[(frame::LEN, stored_len)], b"abc");
            file.with_root(&[(root::METADATA_OFFSET, offset), (root::METADATA_LEN, len)], &[]).save(path);
            for metadata in ACCESSES.map(|access| open(path, access).unwrap().metadata()) {
                if (offset, len) == (start, 3) {
                    assert_eq!(metadata.unwrap().unwrap(), b"abc");
                } else {
                    assert_fails!(metadata, ErrorKind::Damaged(_) | ErrorKind::Truncated { .. });
                }
            }
        }
    });
}

#[test]
fn tokens_outside_their_dictionary_are_refused() {
    isolated(|path| {
        confine();
        // The tokens `a` and `b`.
        let table: Vec<u8> = (0..32).flat_map(|entry| [if entry % 16 == 0 { 0 } else { 2 }, 0]).collect();
        let dictionary = [&table[..], b"ab", &[0; 15]].concat();
        let save = |dictionary: &[u8], tokens, offset: u64, ends_and_codes: &[u8]| {
            let mut file = Forgery::new(&[]);
            file.push(b'D', &[(frame::COUNT, tokens)], dictionary);
            let payload = [&offset.to_le_bytes(), ends_and_codes].concat();
            save_block(path, file, 1, &[(frame::ENCODING, TOKENS), (frame::HAS_TABLE, 1)], &payload);
        };
        let (start, good) = (FRAMES_START as u64, b"\x02\0\x01\0\0");
        save(&dictionary, 2, start, good);
        assert_last_is(path, b"ba");
        let blocks: [(&[u8], u64, u64, &[u8]); 7] = [
            (&dictionary, 2, start, b"\x02\0\x02\0\0"),
            (&dictionary, 2, start, b"\x02\0\xff\xff\xff"),
            (&dictionary, 2, start, b"\xff\xff\x01\0\0"),
            (&dictionary, 2, HUGE, good),
            (&dictionary, MAX_U32, start, good),
            (&dictionary[..66], 2, start, good),
            (&[0xff; 81], 2, start, good),
        ];
        for (dictionary, tokens, offset, ends_and_codes) in blocks {
            save(dictionary, tokens, offset, ends_and_codes);
            assert_unreadable(path, is_damage);
        }
    });
}

/// A node that points at itself, under a root that claims as many records as the file has room for.
#[test]
fn an_index_with_a_cycle_is_refused_and_quickly_skipped() {
    isolated(|path| {
        confine();
        let (blocks, records) = (1 << 16, 1 << 36);
        let mut file = Forgery::new(&[]);
        let cycle = file.end();
        // Its entries suit the last records, and mislead a search for any others.
        file.push(b'I', &[(frame::COUNT, 4)], &entries(&[4, 3, 2, 1].map(|back| (records - back, cycle))));
        let top = file.push(b'I', &[(frame::COUNT, 4)], &entries(&[0, 1, 2, records - 4].map(|first| (first, cycle))));
        file.push(b'M', &[], &vec![0; 32 * blocks as usize]);
        file.with_root(&[(root::RECORDS, records), (root::BLOCKS, blocks)], &[(0, top)]).save(path);
        assert_unreadable(path, is_damage);
        for reader in ACCESSES.map(|access| open(path, access).unwrap()) {
            assert_fails!(reader.get(records - 1), ErrorKind::Damaged(_) | ErrorKind::Truncated { .. });
            let mut scan = reader.scan(..);
            assert!(scan.skip_damaged(true).next_batch().unwrap().is_none());
            let lost = scan.skipped().iter().map(|damage| damage.records.clone().unwrap());
            assert_eq!(lost.map(|lost| lost.end - lost.start).sum::<u64>(), records);
        }
    });
}

/// `compress` makes a piece of so many zeros.
fn assert_bombs_are_refused(path: &Path, encoding: u64, compress: fn(usize) -> Vec<u8>) {
    let (piece, oversized) = (compress(PIECE_BYTES), compress(16 << 20));
    let save =
        |count, payload: Vec<u8>| save_block(path, Forgery::new(&[]), count, &[(frame::ENCODING, encoding)], &payload);
    confine();
    save(1, pieces(2 * PIECE_BYTES as u64, [&piece[..]; 2]));
    assert_last_is(path, &vec![0; 2 * PIECE_BYTES]);

    let junk = || std::iter::repeat_n(&b"?"[..], 1 << 14);
    let bombs = [
        (1, pieces(HUGE, [&piece[..]])),
        (1, pieces((1 << 32) + 1, [&piece[..]].into_iter().chain(junk()))),
        (1, pieces(1 << 32, [&piece[..]])),
        (1, pieces(1 << 32, junk())),
        (1, pieces(100, [&oversized[..]])),
        (1, pieces(PIECE_BYTES as u64, [&oversized[..]])),
        // True, but over the limit for a block of several records.
        (2, pieces(9 * PIECE_BYTES as u64, [&piece[..]; 9])),
    ];
    for (count, payload) in bombs {
        save(count, payload);
        assert_unreadable(path, is_damage);
    }
    if needs::can_limit_address_space() {
        // A record that the format allows and the process cannot hold.
        save(1, pieces(1 << 28, [&piece[..]; 1 << 10]));
        assert_unreadable(path, |kind| matches!(kind, ErrorKind::OutOfMemory { .. }));
    }
}

#[test]
fn lz4_bombs_are_refused() {
    isolated(|path| assert_bombs_are_refused(path, LZ4, |len| lz4_flex::block::compress(&vec![0; len])));
}

#[cfg(feature = "zstd")]
#[test]
fn zstd_bombs_are_refused() {
    isolated(|path| assert_bombs_are_refused(path, 3, |len| zstd::bulk::compress(&vec![0; len], 1).unwrap()));
}
