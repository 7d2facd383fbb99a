//! Gives one file to everything that reads files, and holds their answers against each other.

use std::path::Path;

use capturefile::{Access, Codec, Durability, Reader, RecoverOptions, VerifyOptions, Writer};
use xxhash_rust::xxh3::Xxh3;

use crate::Scratch;

#[derive(Debug, PartialEq)]
struct Content {
    records: u64,
    hash: u64,
    metadata: Option<Vec<u8>>,
}

/// `None` if any of it is damaged.
fn content(reader: &Reader) -> Option<Content> {
    let (mut scan, mut hasher, mut records) = (reader.scan(..), Xxh3::new(), 0);
    scan.skip_damaged(true);
    let mut cursor = reader.cursor();
    while let Some(batch) = scan.next_batch().ok()? {
        hasher.update(batch.bytes());
        records += batch.len() as u64;
        for index in [0, batch.len() / 2, batch.len() - 1] {
            // Whatever a scan accepts, `get` must too.
            assert_eq!(cursor.get(batch.first() + index as u64).unwrap(), batch.get(index));
        }
    }
    let metadata = reader.metadata().ok()?.map(Vec::from);
    scan.skipped().is_empty().then(|| Content { records, hash: hasher.digest(), metadata })
}

/// Every other way to read. Returns whether all of them worked.
fn probe(reader: &Reader) -> bool {
    let len = reader.len();
    let numbers: Vec<u64> = [0, len / 3, len / 2, len.wrapping_sub(1)].into_iter().filter(|&n| n < len).collect();
    let mut cursor = reader.cursor();
    let outcomes = [
        reader.info().records == len,
        numbers.iter().filter(|&&number| reader.get(number).is_err()).count() == 0,
        cursor.get_many(&numbers).is_ok(),
        reader.iter().take(20).all(|record| record.is_ok()),
        reader.iter().rev().take(20).all(|record| record.is_ok()),
        reader.split(.., 3).is_ok(),
        reader.partition_point(|record| record.len() < 30).is_ok(),
        reader.clone().refresh().is_ok(),
    ];
    !outcomes.contains(&false)
}

fn read(path: &Path, access: Access) -> Option<Content> {
    let reader = Reader::options().access(access).open(path).ok()?;
    // Before and after the scan, since blocks that have been verified are read by another path.
    let (before, content, after) = (probe(&reader), content(&reader), probe(&reader));
    content.filter(|_| before && after)
}

pub fn file(bytes: &[u8]) {
    let (input, output) = (Scratch::new("input"), Scratch::new("output"));
    std::fs::write(&input.0, bytes).unwrap();
    let verify = |path: &Path| VerifyOptions::default().threads(1).verify(path).is_ok_and(|report| report.is_intact());
    let (mapped, unmapped, is_intact) = (read(&input.0, Access::Map), read(&input.0, Access::Read), verify(&input.0));
    assert!(!is_intact || (mapped.is_some() && mapped == unmapped), "verify passed a file that cannot be read");

    let fill_gaps = bytes.len().is_multiple_of(32);
    match RecoverOptions::default().codec(Codec::None).fill_gaps(fill_gaps).recover(&input.0, &output.0) {
        Ok(report) => {
            assert!(verify(&output.0), "recover wrote a damaged file");
            let lost: u64 = report.lost.iter().map(|range| range.end - range.start).sum();
            let recovered = Reader::open(&output.0).unwrap();
            assert_eq!(recovered.len(), report.records + if report.gaps_filled { lost } else { 0 });
            assert!(!is_intact || (report.is_complete() && content(&recovered) == mapped), "{report:?}");
        }
        Err(error) => assert!(!is_intact && !output.0.exists(), "{error}"),
    }

    if let Ok(mut writer) = Writer::options().codec(Codec::Lz4).durability(Durability::Relaxed).open(&input.0)
        && let Ok(number) = writer.append(&[b'x'; 600])
        && writer.commit().is_ok()
        && is_intact
        && number < 1 << 40
        && writer.reader().is_ok_and(|reader| reader.info().commit < 1 << 40)
    {
        assert_eq!(Reader::open(&input.0).unwrap().get(number).unwrap().unwrap(), &[b'x'; 600]);
    }
}
