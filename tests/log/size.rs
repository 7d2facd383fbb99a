//! How much room records take.

use capturefile::Codec;

use crate::common::{CODECS, Log, commit_all, events, needs, noise, relaxed};

#[test]
fn random_bytes_grow_by_under_two_percent() {
    let (bytes, mut rng) = (noise(1, 8 << 20), fastrand::Rng::with_seed(1));
    let mut rest = &bytes[..];
    let ragged = std::iter::from_fn(|| rest.split_off(..rng.usize(1..500))).collect();
    let shapes: [(&str, Vec<&[u8]>); 3] =
        [("100 bytes", bytes.chunks(100).collect()), ("1 MiB", bytes.chunks(1 << 20).collect()), ("ragged", ragged)];
    // The header and root slots are a fixed cost, which would hide the growth of so small a file.
    let empty = Log::holding(Codec::Auto, &[""; 0]).size();
    for (shape, records) in &shapes {
        let raw: usize = records.iter().map(|record| record.len()).sum();
        for &codec in CODECS {
            let growth = (Log::holding(codec, records).size() - empty) as f64 / raw as f64;
            assert!(growth < 1.02, "{codec:?} grew records of {shape} to {growth:.4}");
        }
    }
}

#[test]
fn one_record_commits_take_little_more_room_than_one_large_commit() {
    if !needs::many_commits() {
        return;
    }
    let records = events(100_000);
    let at_once = Log::holding(Codec::Lz4, &records).size();
    for codec in [Codec::Auto, Codec::Lz4] {
        let log = Log::new();
        let mut writer = log.writer(codec);
        records.chunks(1).for_each(|record| commit_all(&mut writer, record));
        writer.close().unwrap();
        assert!(log.size() * 100 <= at_once * 115, "{codec:?} took {} bytes against {at_once}", log.size());
        log.assert_holds(&records);
    }
}

#[test]
fn events_shrink_in_the_order_that_the_codecs_promise() {
    let records = events(100_000);
    let raw = records.concat().len() as f64;
    let ratio = |codec| raw / Log::holding(codec, &records).size() as f64;
    let (lz4, auto) = (ratio(Codec::Lz4), ratio(Codec::Auto));
    assert!(lz4 > 2.5 && auto > 8.0, "LZ4 {lz4:.2}, the default {auto:.2}");
    #[cfg(feature = "zstd")]
    assert!(ratio(Codec::Zstd) > 6.1);
}

#[test]
fn short_lived_writers_share_dictionaries_and_take_little_more_room_than_one() {
    let (records, empty) = (events(60_000), Log::holding(Codec::Auto, &[""; 0]).size());
    for (format_version, most_percent) in [(1, 160), (2, 125)] {
        let [at_once, in_runs] = [records.len(), 200].map(|run| {
            let log = Log::new();
            for run in records.chunks(run) {
                commit_all(&mut relaxed().format_version(format_version).open(&log.path).unwrap(), run);
            }
            log.assert_holds(&records);
            assert!(log.reader().info().dictionaries <= 6);
            log.size() - empty
        });
        assert!(in_runs * 100 < at_once * most_percent, "format {format_version}: {in_runs} bytes against {at_once}");
    }
}

#[test]
fn a_dictionary_that_no_longer_fits_costs_small_commits_nothing() {
    let other: Vec<String> =
        (0..1000).map(|line| format!("{line} WORKER {} IS WAITING FOR THE LOCK", line % 7)).collect();
    for format_version in [1, 2] {
        let [auto, lz4] = [Codec::Auto, Codec::Lz4].map(|codec| {
            let log = Log::new();
            commit_all(&mut relaxed().format_version(format_version).open(&log.path).unwrap(), &events(5000));
            let before = log.size();
            other.chunks(250).for_each(|run| commit_all(&mut log.writer(codec), run));
            log.size() - before
        });
        assert!(auto * 10 <= lz4 * 11, "format {format_version}: {auto} bytes against {lz4}");
    }
}

#[test]
fn a_writer_trains_on_the_records_that_it_finds() {
    let records = events(10_200);
    let log = Log::holding(Codec::Lz4, &records[..10_000]);
    let lz4_blocks = log.reader().info().blocks.lz4;
    commit_all(&mut log.writer(Codec::Auto), &records[10_000..]);
    let info = log.reader().info();
    assert_eq!((info.dictionaries, info.blocks.lz4, info.blocks.tokens), (1, lz4_blocks, 1));
    log.assert_holds(&records);
}

#[test]
fn large_records_do_not_spoil_the_small_ones_among_them() {
    let (small, empty) = (events(20_000), Log::holding(Codec::Auto, &[""; 0]).size());
    let alone = Log::holding(Codec::Auto, &small).size() - empty;
    for (len, gap) in [(5000, 250), (30_000, 200), (200_000, 1000)] {
        let mixed = small.chunks(gap).zip(1..).flat_map(|(run, seed)| run.iter().cloned().chain([noise(seed, len)]));
        let mixed: Vec<Vec<u8>> = mixed.collect();
        let log = Log::holding(Codec::Auto, &mixed);
        let of_small = log.size() - empty - (small.len() / gap * len) as u64;
        assert!(of_small * 100 < alone * 135, "{of_small} bytes among records of {len}, and {alone} alone");
        log.assert_holds(&mixed);
    }
}
