use std::fs;
use std::ops::ControlFlow;
use std::slice;

use capturefile::{Codec, ErrorKind, Reader, RecoverOptions, RecoveredMetadata, Writer, recover};

use crate::common::{CODECS, events, messages, metadata_of, records_of};
use crate::support::*;

#[test]
fn an_intact_file_comes_back_whole() {
    for &codec in CODECS {
        let (report, output) = Sample::new(codec, 3000).recover(false);
        assert!(report.is_complete() && report.damage.is_empty() && report.records == 3000);
        assert_eq!(metadata_of(&output).unwrap(), b"second");
        assert_eq!(output.info().application, Some(("sample".into(), 7)));
    }
}

#[test]
fn a_zeroed_page_costs_only_the_blocks_that_it_touches() {
    for &codec in CODECS {
        let mut sample = Sample::new(codec, 12_000);
        let blocks = sample.frames(b'B');
        let start = blocks[blocks.len() / 2].bytes.start / 4096 * 4096;
        sample.bytes[start..start + 4096].fill(0);
        let hit: Vec<_> =
            blocks.iter().filter(|block| block.bytes.end > start && block.bytes.start < start + 4096).collect();
        for fill_gaps in [false, true] {
            let (report, output) = sample.recover(fill_gaps);
            assert_eq!(report.lost, slice::from_ref(&(hit[0].records.start..hit[hit.len() - 1].records.end)));
            assert_eq!(output.len(), if fill_gaps { 12_000 } else { report.records });
            assert!(!report.is_complete() && report.unconfirmed.is_none());
        }
    }
}

#[test]
fn the_index_and_the_header_are_not_needed() {
    let mut sample = Sample::new(Codec::None, 60_000);
    let node = sample.frames(b'I')[0].clone();
    sample.bytes[node.bytes].fill(0);
    sample.bytes[0] ^= 1;
    let (report, output) = sample.recover(false);
    assert!(report.is_complete() && output.info().application.is_some());

    sample.bytes[20..48].fill(0xff);
    assert_eq!(sample.recover(false).1.info().application, output.info().application);

    sample.bytes[..4096].fill(0);
    let (report, output) = sample.recover(false);
    assert!(report.is_complete() && report.records == 60_000);
    assert_eq!((metadata_of(&output).unwrap(), output.info().application), (b"second".to_vec(), None));
}

#[test]
fn without_roots_nothing_is_confirmed() {
    for start in [0, 4096] {
        for &codec in CODECS {
            let mut sample = Sample::new(codec, 3000);
            sample.bytes[start..FRAMES_START].fill(0);
            let (report, _) = sample.recover(false);
            assert_eq!((report.records, report.unconfirmed), (2997, Some(0..2997)));
            assert_eq!(report.metadata, RecoveredMetadata::Lost);
        }
    }
}

#[test]
fn the_newest_metadata_that_survives_is_kept() {
    let mut sample = Sample::written(Codec::Lz4, |writer, _| {
        commit(writer, &messages(200), &[1; 5000]);
        commit(writer, &messages(200), &[2; 5000]);
        None
    });
    let frames = sample.frames(b'M');
    let outcome = |sample: &Sample| {
        let (report, output) = sample.recover(false);
        (report.metadata, metadata_of(&output).map(|bytes| bytes[0]))
    };
    assert_eq!(outcome(&sample), (RecoveredMetadata::Exact, Some(2)));
    let original = sample.bytes.clone();
    sample.bytes[..FRAMES_START].fill(0);
    assert_eq!(outcome(&sample), (RecoveredMetadata::Uncertain, Some(2)));
    sample.bytes = original.clone();
    sample.bytes[4096..4096 + (FRAMES_START - 4096) / 3 * 2].fill(0);
    assert_eq!(outcome(&sample).0, RecoveredMetadata::Uncertain, "both copies of a later root may be gone");
    sample.bytes = original;
    sample.bytes[frames[1].bytes.start + 99] = 0;
    assert_eq!(outcome(&sample), (RecoveredMetadata::Uncertain, Some(1)));
    sample.bytes[frames[0].bytes.start + 99] = 0;
    assert_eq!(outcome(&sample), (RecoveredMetadata::Lost, None));
}

#[test]
fn a_file_cut_anywhere_gives_an_intact_start_of_it() {
    let mut sample = Sample::new(Codec::Lz4, 1000);
    for len in (512..sample.bytes.len()).rev().step_by(2999) {
        sample.bytes.truncate(len);
        let (report, _) = sample.recover(false);
        assert!(!report.is_complete(), "{len}: {report:?}");
        assert!(len < FRAMES_START || report.records + total(&report.lost) == 1000);
    }
}

#[test]
fn a_transaction_that_was_never_committed_stays_out() {
    let sample = Sample::written(Codec::None, |writer, path| {
        commit(writer, &messages(500), b"");
        writer.append(&vec![1; 5 << 20]).unwrap();
        writer.get(500).unwrap();
        Some(fs::read(path).unwrap())
    });
    assert!(sample.verify().uncommitted_bytes > 5 << 20);
    let (report, _) = sample.recover(false);
    assert!(report.is_complete() && report.records == 500);
}

#[test]
fn a_commit_whose_only_slot_is_damaged_is_kept_but_not_confirmed() {
    for (position, records) in [(0, 1000), (161, 1000), (EDGE, 1003)] {
        let mut sample = Sample::written(Codec::Lz4, |writer, path| {
            let events = messages(1003);
            commit(writer, &events[..500], b"first");
            commit(writer, &events[500..1000], b"second");
            if position == EDGE {
                commit(writer, &events[1000..], b"third");
            }
            Some(fs::read(path).unwrap())
        });
        let slot = sample.slots_by_age()[0];
        sample.bytes[slot + position] ^= 1;
        let (report, output) = sample.recover(false);
        let confirmed = Reader::open(sample.path("input")).unwrap().len();
        assert_eq!((report.unconfirmed, report.metadata), (Some(confirmed..records), RecoveredMetadata::Uncertain));
        assert_eq!(metadata_of(&output).unwrap(), if position == EDGE { b"third" } else { b"first" });
    }
}

/// A power cut can keep a commit's root and lose the cut that came before it.
#[test]
fn frames_that_were_rolled_back_never_pass_for_a_later_commit() {
    let mut sample = Sample::written(Codec::None, |writer, path| {
        (0..3000).for_each(|_| _ = writer.append(&[b'x'; 2000]).unwrap());
        writer.get(0).unwrap();
        let stale = fs::read(path).unwrap().split_off(FRAMES_START);
        writer.rollback().unwrap();
        commit(writer, &messages(3), b"");
        Some([&fs::read(path).unwrap()[..FRAMES_START], &stale].concat())
    });
    let oldest = sample.slots_by_age()[2];
    sample.bytes[oldest] ^= 1;
    let (report, _) = sample.recover(false);
    assert_eq!((report.records, report.unconfirmed), (3, None));
}

#[test]
fn an_older_tail_stands_in_for_a_damaged_block() {
    let mut sample = Sample::written(Codec::Lz4, |writer, _| {
        let events = messages(500);
        commit(writer, &events[..20], b"");
        commit(writer, &events[20..], b"");
        None
    });
    let block = sample.frames(b'B')[0].clone();
    sample.bytes[block.bytes.start + 50] ^= 1;
    assert_eq!(sample.recover(true).0.lost, slice::from_ref(&(20..block.records.end)));
}

#[test]
fn a_copy_stands_in_for_a_damaged_dictionary_but_a_different_one_does_not() {
    for (second_start, is_saved) in [(0, true), (1000, false)] {
        let mut sample = Sample::written(Codec::Auto, |writer, _| {
            commit(writer, &messages(3000), b"");
            // A writer that finds no dictionary in the last blocks trains anew, and the same records train the same one.
            commit(writer, &vec![[0; 70_000]; 70], b"");
            None
        });
        commit(&mut Writer::open(sample.save()).unwrap(), &messages(second_start + 3000)[second_start..], b"");
        (sample.bytes, sample.records) = (fs::read(sample.path("input")).unwrap(), records_of(&sample.path("input")));
        let whole = sample.bytes.clone();
        assert_eq!(sample.frames(b'D').len(), 2);
        for dictionary in sample.frames(b'D') {
            for header_position in [0, 40] {
                // Parity cannot mend two bytes that are a page apart.
                for position in [header_position, 500, 500 + 4096] {
                    sample.bytes[dictionary.bytes.start + position] ^= 1;
                }
                assert_eq!(total(&sample.verify().damaged_records()), 3000);
                assert_eq!(sample.recover(false).0.records, if is_saved { 6070 } else { 3070 });
                sample.bytes.clone_from(&whole);
            }
        }
    }
}

#[test]
fn no_page_of_a_dictionary_takes_more_than_the_blocks_beside_it() {
    let mut sample = Sample::written(Codec::Auto, |writer, _| {
        commit(writer, &events(6000), b"");
        None
    });
    let (whole, dictionary) = (sample.bytes.clone(), sample.frames(b'D')[0].bytes.clone());
    let blocks = sample.frames(b'B');
    assert!(dictionary.len() > 3 * 4096);
    for page in (dictionary.start / 4096..dictionary.end.div_ceil(4096)).map(|page| page * 4096..(page + 1) * 4096) {
        sample.bytes[page.clone()].fill(0);
        let touched = blocks.iter().filter(|block| block.bytes.start < page.end && page.start < block.bytes.end);
        let (report, _) = sample.recover(false);
        assert_eq!(total(&report.lost), touched.map(|block| block.records.end - block.records.start).sum::<u64>());
        assert!(report.damage.iter().any(|damage| damage.offset == dictionary.start as u64));
        sample.bytes.clone_from(&whole);
    }
}

#[test]
fn the_frames_of_a_capture_file_in_a_record_are_not_taken_for_the_files_own() {
    let inner = Sample::new(Codec::None, 3000).bytes;
    for position in [0, 1] {
        let mut records = [b"one".repeat(30_000), b"two".repeat(30_000)];
        records[position].clone_from(&inner);
        let mut sample = Sample::written(Codec::None, |writer, _| {
            commit(writer, &records, b"");
            None
        });
        let container = sample.frames(b'B')[position].bytes.start;
        sample.bytes[container..container + 32].fill(0);
        assert_eq!(sample.recover(false).0.records, 1);
        sample.bytes[..FRAMES_START].fill(0);
        assert_eq!(sample.recover(false).0.records, 1);
    }
}

#[test]
fn the_files_of_the_crates_layers_keep_their_numbers() {
    let mut sample = Sample::new(Codec::None, 10);
    let options = Writer::options().codec(Codec::None).application("capturefile.layer", 1);
    commit(&mut options.open(sample.path("layer")).unwrap(), &messages(1000), b"");
    sample.bytes = fs::read(sample.path("layer")).unwrap();
    sample.bytes[FRAMES_START + 50] ^= 1;
    assert!(recover(sample.save(), sample.path("output")).unwrap().gaps_filled);
    assert_eq!(Reader::open(sample.path("output")).unwrap().len(), 1000);
}

#[test]
fn a_failure_leaves_no_file_and_overwrites_none() {
    let mut sample = Sample::new(Codec::None, 500);
    let (input, output) = (sample.save(), sample.path("output"));
    let exists = std::io::Error::from(recover(&input, &input).unwrap_err());
    assert_eq!(exists.kind(), std::io::ErrorKind::AlreadyExists);
    assert!(fs::read(&input).unwrap() == sample.bytes);
    RecoverOptions::default().progress(|_, _| ControlFlow::Break(())).recover(&input, &output).unwrap_err();

    let archive = [&[b'x'; 512][..], &sample.bytes].concat();
    for bytes in [&b""[..], b"text\n", &[0; 200_000], &archive] {
        sample.bytes = bytes.to_vec();
        let error = recover(sample.save(), &output).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::NotCaptureFile { .. }) && error.path() == input);
    }
    assert_eq!(fs::read_dir(sample.path("")).unwrap().count(), 2);
}
