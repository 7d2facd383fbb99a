//! Typed views of batches, and records that are slices of the map.

use capturefile::Codec;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::common::{CODECS, Log};

#[derive(Clone, Copy, Debug, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Sample {
    time: u64,
    value: f32,
    sensor: u32,
}

fn samples(count: u32) -> Vec<Sample> {
    (0..count)
        .map(|index| Sample { time: u64::from(index) * 10, value: index as f32 / 4.0, sensor: index % 5 })
        .collect()
}

/// Commits of many sizes, so that the samples lie in full blocks, short blocks and the tail.
fn log_of(codec: Codec, samples: &[Sample]) -> Log {
    let log = Log::new();
    let mut writer = log.writer(codec);
    let (bulk, rest) = samples.split_at(samples.len() - 1003);
    for part in [bulk].into_iter().chain(rest.chunks(100)) {
        writer.append_fixed(size_of::<Sample>(), part.as_bytes()).unwrap();
        // Metadata of odd lengths must not push the records out of line.
        writer.set_metadata(Some(&b"odd".repeat(part.len().min(333)))).unwrap();
        writer.commit().unwrap();
    }
    log
}

#[test]
fn equal_records_are_viewed_as_a_slice() {
    let samples = samples(100_000);
    for &codec in CODECS {
        for reader in log_of(codec, &samples).readers() {
            for range in [0..100_000, 3..99_999, 99_998..100_000] {
                let (mut scan, mut viewed) = (reader.scan(range.clone()), Vec::<Sample>::new());
                while let Some(batch) = scan.next_batch().unwrap() {
                    viewed.extend(batch.view::<Sample>().unwrap_or_else(|| panic!("{codec:?} at {}", batch.first())));
                }
                assert!(viewed == samples[range.start as usize..range.end as usize]);
            }
        }
    }
}

#[test]
fn records_appended_one_by_one_are_viewed_too() {
    let records: Vec<_> = (0..5000_u64).map(u64::to_ne_bytes).collect();
    for &codec in CODECS {
        let (mut scan, mut viewed) = (Log::holding(codec, &records).reader().scan(0..5000), Vec::<u64>::new());
        while let Some(batch) = scan.next_batch().unwrap() {
            viewed.extend(batch.view::<u64>().unwrap());
        }
        assert!(viewed.into_iter().eq(0..5000));
    }
}

#[test]
fn a_view_needs_every_record_to_be_the_size_of_the_type() {
    for records in [&["1234", "5678"][..], &["1234567", "123456789"], &["", ""], &["1234567812345678"]] {
        let mut scan = Log::holding(Codec::None, records).reader().scan(0..2);
        assert_eq!(scan.next_batch().unwrap().unwrap().view::<u64>(), None, "{records:?}");
    }
}

/// The place in the file that `bytes` is mapped from, going by the kernel's list of mappings.
#[cfg(target_os = "linux")]
fn mapped_offset(log: &Log, bytes: &[u8]) -> Option<usize> {
    let (path, address) = (log.path.canonicalize().unwrap(), bytes.as_ptr().addr());
    let hex = |text: &str| usize::from_str_radix(text, 16).unwrap();
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    maps.lines().filter(|line| line.ends_with(path.to_str().unwrap())).find_map(|line| {
        let fields: Vec<_> = line.split(' ').collect();
        let (start, end) = fields[0].split_once('-').unwrap();
        let (start, end, offset) = (hex(start), hex(end), hex(fields[2]));
        (start <= address && address + bytes.len() <= end).then(|| address - start + offset)
    })
}

crate::common::needs::platform!(
    target_os = "linux",
    uncompressed_records_and_views_point_into_the_map,
    "it reads /proc"
);
#[test]
#[cfg(target_os = "linux")]
fn uncompressed_records_and_views_point_into_the_map() {
    use crate::common::{commit_all, text};

    let log = log_of(Codec::None, &samples(10_000));
    let mut writer = log.writer(Codec::None);
    commit_all(&mut writer, &[text(100_000), text(9 << 20)]);
    let (file, [mapped, unmapped]) = (log.bytes(), log.readers());
    let assert_mapped = |how: &str, bytes: &[u8]| {
        let offset = mapped_offset(&log, bytes).unwrap_or_else(|| panic!("{how} copied {} bytes", bytes.len()));
        assert!(file[offset..][..bytes.len()] == *bytes);
    };

    let (mut cursor, numbers) = (mapped.cursor(), [0, 1, 5000, 10_000, 10_001]);
    for number in numbers {
        assert_mapped("get", &mapped.get(number).unwrap().unwrap());
        assert_mapped("a cursor", cursor.get(number).unwrap().unwrap());
        assert_mapped("an iterator", &mapped.range(number..number + 1).next().unwrap().unwrap());
        assert_eq!(mapped_offset(&log, &unmapped.get(number).unwrap().unwrap()), None);
    }
    cursor.get_many(&numbers).unwrap().iter().for_each(|record| assert_mapped("get_many", record));
    let mut scan = mapped.scan(1..8000);
    while let Some(batch) = scan.next_batch().unwrap() {
        assert_mapped("a view", batch.view::<Sample>().unwrap().as_bytes());
    }
}
