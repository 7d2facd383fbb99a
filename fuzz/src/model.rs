//! A sequence of operations, done to a file and to a `Vec`, which must agree.

use std::path::Path;

use capturefile::{Access, Durability, Reader, VerifyOptions, Writer, fuzzing};

use crate::samples::{self, CODECS};
use crate::{Input, Scratch};

/// Keeps one input quick.
const MAX_RECORDS: usize = 8000;
const MAX_OPERATIONS: usize = 64;

#[derive(Clone, Default)]
struct Model {
    records: Vec<Vec<u8>>,
    metadata: Option<Vec<u8>>,
}

fn open(path: &Path, input: &mut Input<'_>) -> Writer {
    let [choices, block_bytes] = [input.byte(), input.byte()];
    let options = Writer::options()
        .codec(CODECS[usize::from(choices & 3)])
        .durability(if choices & 4 == 0 { Durability::Relaxed } else { Durability::Full })
        .format_version(1 + u32::from(choices >> 5 & 1))
        .lock_per_transaction(choices & 8 != 0)
        .threads(1 + usize::from(choices >> 4 & 1));
    fuzzing::tiny(options, 1 + u32::from(choices >> 6), 20 + 8 * usize::from(block_bytes)).open(path).unwrap()
}

fn assert_reads(reader: &Reader, model: &Model, start: usize) {
    assert_eq!(reader.len(), model.records.len() as u64);
    assert_eq!(reader.metadata().unwrap().as_deref(), model.metadata.as_deref());
    let start = start % (model.records.len() + 1);
    let expected = &model.records[start..model.records.len().min(start + 30)];
    let numbers: Vec<u64> = (start as u64..).take(expected.len()).collect();
    let backwards = reader.range(start as u64..start as u64 + 30).rev().map(|record| record.unwrap().to_vec());
    assert!(backwards.eq(expected.iter().rev().cloned()));
    assert!(reader.cursor().get_many(&numbers).unwrap().iter().eq(expected));
    assert_eq!(reader.get(start as u64).unwrap().as_deref(), expected.first().map(Vec::as_slice));
}

pub fn run(data: &[u8]) {
    let (path, mut input) = (Scratch::new("model"), Input(data));
    let mut writer = open(&path.0, &mut input);
    let mut readers = [Access::Map, Access::Read].map(|access| Reader::options().access(access).open(&path.0).unwrap());
    let (mut open_state, mut committed, mut seen) = (Model::default(), Model::default(), Model::default());
    for _ in 0..MAX_OPERATIONS {
        if input.0.is_empty() || open_state.records.len() > MAX_RECORDS {
            break;
        }
        let mut appended = Vec::new();
        match input.byte() {
            0..40 => {
                let len = input.byte();
                appended.push(input.bytes(len.into()).to_vec());
            }
            // Around the sizes at which a record leaves the tail, and gets a block to itself.
            40..50 => appended.push(vec![input.byte(); usize::from(input.number()) + 100]),
            50..70 => appended.resize(input.byte().into(), Vec::new()),
            choice @ 70..100 => {
                let mut random = fastrand::Rng::with_seed(input.byte().into());
                let count = if choice == 70 { 2800 } else { random.usize(..30) };
                let line = if choice < 85 { samples::line } else { samples::varied_line };
                appended.extend((0..count).map(|_| line(&mut random)));
            }
            100..120 => {
                let (width, count) = (usize::from(input.byte()) + 1, usize::from(input.byte()));
                let bytes: Vec<u8> = (0..width * count).map(|index| (index % 7) as u8).collect();
                assert_eq!(writer.append_fixed(width, &bytes).unwrap().start, open_state.records.len() as u64);
                open_state.records.extend(bytes.chunks(width).map(<[u8]>::to_vec));
            }
            120..140 => {
                open_state.metadata = input.byte().checked_sub(10).map(|len| vec![len; len.into()]);
                writer.set_metadata(open_state.metadata.as_deref()).unwrap();
            }
            140..190 => {
                writer.commit().unwrap();
                committed.records.extend_from_slice(&open_state.records[committed.records.len()..]);
                committed.metadata.clone_from(&open_state.metadata);
            }
            choice @ 190..215 => {
                if choice < 205 {
                    writer.rollback().unwrap();
                } else {
                    drop(writer);
                    writer = open(&path.0, &mut input);
                }
                open_state.records.truncate(committed.records.len());
                open_state.metadata.clone_from(&committed.metadata);
            }
            215..220 => writer.sync().unwrap(),
            220..235 => {
                let number = usize::from(input.number()) % (open_state.records.len() + 1);
                let expected = open_state.records.get(number).map(Vec::as_slice);
                assert_eq!(writer.get(number as u64).unwrap().as_deref(), expected);
                assert_eq!(writer.metadata().unwrap().as_deref(), open_state.metadata.as_deref());
            }
            235.. => {
                let start = input.number().into();
                for reader in &mut readers {
                    assert_reads(reader, &seen, start);
                    reader.refresh().unwrap();
                    assert_reads(reader, &committed, start);
                }
                seen.records.extend_from_slice(&committed.records[seen.records.len()..]);
                seen.metadata.clone_from(&committed.metadata);
            }
        }
        for record in appended {
            assert_eq!(writer.append(&record).unwrap(), open_state.records.len() as u64);
            open_state.records.push(record);
        }
    }
    drop(writer);
    let report = VerifyOptions::default().threads(1).verify(&path.0).unwrap();
    assert!(report.is_intact() && report.closed_cleanly, "{report:?}");
    assert!(Reader::open(&path.0).unwrap().iter().map(|record| record.unwrap().to_vec()).eq(committed.records));
}
