//! Seeded histories of a series on a simulated disk, with the power cut after every call that its writer makes.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;
use xxhash_rust::xxh3::Xxh3;

use super::{SeriesOptions, SeriesReader, SeriesWriter};
use crate::format::Geometry;
use crate::storage::Volume;
use crate::storage::sim::{CrashPoint, Disk, Fault, Process, Rules, When};
use crate::{Codec, Durability, ErrorKind, Reader, Result, Writer};

const FOLDER: &str = "/series";
const STEPS: u64 = 30;
const CUTS_PER_POINT: usize = 3;
const GEOMETRY: Geometry = Geometry { slot_bytes: 4096, edge_offset: 1024, fan_out_bits: 2 };

/// Differs with `attempt`, so that a record which was never committed cannot pass for the one that was.
fn record(number: u64, attempt: u64) -> Vec<u8> {
    format!("{number} of {attempt} ").repeat(1 + (number * 7 + attempt) as usize % 40).into_bytes()
}

fn options(volume: Arc<dyn Volume>, durability: Durability) -> SeriesOptions {
    let mut file = Writer::options().codec(Codec::None).threads(1).durability(durability);
    (file.volume, file.geometry) = (volume, GEOMETRY);
    SeriesWriter::options().file_options(file).rotate_bytes(GEOMETRY.frames_start() + 2000)
}

/// What the writers' answers say of the series.
#[derive(Clone, Default)]
struct Model {
    /// Every record that was committed or may have been, dropped or not.
    records: Vec<Vec<u8>>,
    /// The ends of the commits that a power cut may leave. The metadata of each is its end.
    ends: Vec<u64>,
    /// No record from here on may be dropped.
    keep_from: u64,
    /// Every record before this one has been dropped for good.
    dropped_before: u64,
    exists: bool,
}

impl Model {
    fn end(&self) -> u64 {
        self.records.len() as u64
    }

    /// The numbers kept on `disk`, once everything there is found to be as promised.
    fn check(&self, disk: &Disk) -> Result<Range<u64>, String> {
        let mut options = Reader::options().cache_bytes(0);
        options.volume = disk.process().volume();
        let reader = match SeriesReader::open_with(FOLDER, options) {
            Err(error) if !self.exists && matches!(error.kind(), ErrorKind::NotCaptureFile { .. }) => return Ok(0..0),
            reader => reader.map_err(|error| error.to_string())?,
        };
        let numbers = reader.numbers();
        if !self.ends.contains(&numbers.end) || !(self.dropped_before..=self.keep_from).contains(&numbers.start) {
            let Self { ends, dropped_before, keep_from, .. } = self;
            return Err(format!(
                "found {numbers:?}, not a start in {dropped_before}..={keep_from} and an end in {ends:?}"
            ));
        }
        let found: Result<Vec<_>> = reader.range(..).map(|record| Ok(record?.to_vec())).collect();
        if found.map_err(|error| error.to_string())? != self.records[numbers.start as usize..numbers.end as usize] {
            return Err(format!("a record of {numbers:?} is wrong"));
        }
        let metadata = reader.metadata().map_err(|error| error.to_string())?.map(Vec::from);
        if metadata != (numbers.end > 0).then(|| numbers.end.to_le_bytes().to_vec()) {
            return Err(format!("the metadata of {numbers:?} is {metadata:?}"));
        }
        Ok(numbers)
    }
}

/// The next writer must go on at the right number, and leave every file but the newest finished.
fn check_goes_on(disk: &Disk, kept: Range<u64>) -> Result<bool> {
    let mut writer = options(disk.process().volume(), Durability::Full).open(FOLDER)?;
    let number = writer.append(b"next")?;
    writer.commit()?;
    let mut options = Reader::options().cache_bytes(0);
    options.volume = disk.now().power_cut(&mut Rng::with_seed(0)).process().volume();
    let reader = SeriesReader::open_with(FOLDER, options)?;
    let older = reader.file_starts().iter().rev().skip(1).map(|&first| Ok(reader.file(first)?.reader.info().finished));
    let are_finished = !older.collect::<Result<Vec<_>>>()?.contains(&false);
    Ok(are_finished && number == kept.end && reader.get(number)?.is_some_and(|record| record == b"next"))
}

#[derive(Debug, Default)]
struct Tally {
    /// Images of the folder that were checked. One that recurs within a history counts once.
    crash_states: u64,
    records_dropped: u64,
    faults: u64,
    restarts: u64,
}

struct History<'a> {
    random: Rng,
    disk: Disk,
    model: Model,
    writer: Option<(Process, SeriesWriter)>,
    durability: Durability,
    keep_records: u64,
    images: HashSet<u64>,
    tally: &'a mut Tally,
}

impl History<'_> {
    fn step(&mut self, step: u64) -> Result<(), String> {
        let process = self.writer.as_ref().map_or_else(|| self.disk.process(), |(process, _)| process.clone());
        if self.random.u8(..5) == 0 {
            let fault = [Fault::Kill, Fault::Kill, Fault::Io, Fault::NoSpace][self.random.usize(..4)];
            process.inject(
                fault,
                if self.random.bool() { When::Sync(self.random.u32(..8)) } else { When::Change(self.random.u32(..40)) },
            );
        }
        let mut promised = self.model.clone();
        let outcome = self.act(&process, step, &mut promised);
        let points = self.disk.take_crash_points();
        self.check_power_cuts(&points)?;
        let during = self.model.clone();
        match outcome {
            Ok(()) if !process.is_dead() => {
                let end = promised.ends.iter().max().map_or(0, |&end| end as usize);
                self.model = Model { records: during.records[..end].to_vec(), keep_from: during.keep_from, ..promised };
            }
            Err(error) if process.faults_met() == 0 => return Err(format!("with no fault: {error}")),
            _ => {
                self.tally.faults += 1;
                self.writer = None;
            }
        }
        self.check_power_cuts(&[self.disk.now()])?;
        if self.random.u8(..8) == 0 && !points.is_empty() {
            self.writer = None;
            self.model = during;
            self.disk = points[self.random.usize(..points.len())].power_cut(&mut self.random);
            self.disk.record_crash_points();
            self.tally.restarts += 1;
        }
        self.model.check(&self.disk).map(drop).map_err(|loss| format!("with the power on: {loss}"))
    }

    /// Widens the model to what may come of the step, and narrows `promised` to what holds if it succeeds.
    fn act(&mut self, process: &Process, step: u64, promised: &mut Model) -> Result<()> {
        let model = &mut self.model;
        let Some((_, writer)) = &mut self.writer else {
            self.durability = if self.random.bool() { Durability::Full } else { Durability::Relaxed };
            let mut writer = options(process.volume(), self.durability).keep_records(self.keep_records).open(FOLDER)?;
            // This makes the commit that it found durable, so that one which failed cannot come back.
            writer.sync()?;
            (promised.ends, promised.exists) = (vec![writer.numbers().end], true);
            self.writer = Some((process.clone(), writer));
            return Ok(());
        };
        let before = writer.numbers().start;
        match self.random.u8(..20) {
            0..13 => {
                for _ in 0..self.random.u8(1..8) {
                    model.records.push(record(model.end(), step));
                    assert_eq!(writer.append(&model.records[model.records.len() - 1])? + 1, model.end());
                }
                writer.set_metadata(Some(&model.end().to_le_bytes()))?;
                model.ends.push(model.end());
                model.keep_from = model.keep_from.max(model.end().saturating_sub(self.keep_records));
                writer.commit()?;
                writer.maintain()?;
                promised.ends =
                    if self.durability == Durability::Full { vec![model.end()] } else { model.ends.clone() };
            }
            13..16 => writer.rotate()?,
            16..19 => {
                let number = self.random.u64(before..=model.end() + 3);
                model.keep_from = model.keep_from.max(number);
                promised.dropped_before = match self.random.bool() {
                    true => writer.trim(number)?,
                    false => options(process.volume(), Durability::Full).trim(FOLDER, number)?,
                };
            }
            _ => {
                promised.ends = vec![model.end()];
                return self.writer.take().map_or(Ok(()), |(_, writer)| writer.close());
            }
        }
        self.tally.records_dropped += writer.numbers().start - before;
        Ok(())
    }

    fn check_power_cuts(&mut self, points: &[CrashPoint]) -> Result<(), String> {
        let mut checked = HashSet::new();
        for point in points {
            for _ in 0..if point.is_certain() { 1 } else { CUTS_PER_POINT } {
                let disk = point.power_cut(&mut self.random);
                let image = image_of(&disk);
                if !checked.insert(image) {
                    continue;
                }
                let kept = self.model.check(&disk).map_err(|loss| format!("after a power cut: {loss}"))?;
                if self.images.insert(image) {
                    self.tally.crash_states += 1;
                    if !check_goes_on(&disk, kept).map_err(|error| format!("going on: {error}"))? {
                        return Err("the next writer went wrong".to_owned());
                    }
                }
            }
        }
        Ok(())
    }
}

/// A hash of the series' files. Temporary ones do not make a state differ.
fn image_of(disk: &Disk) -> u64 {
    let mut hash = Xxh3::new();
    for name in
        disk.process().list(FOLDER.as_ref()).unwrap().iter().filter(|name| !name.as_encoded_bytes().starts_with(b"."))
    {
        hash.update(name.as_encoded_bytes());
        hash.update(&disk.contents(std::path::Path::new(FOLDER).join(name)).unwrap());
    }
    hash.digest()
}

#[test]
fn no_crash_in_rotation_or_retention_loses_a_commit_or_moves_a_number() {
    run_histories(Rules::Unix);
}

#[test]
fn no_crash_loses_a_commit_or_moves_a_number_under_windows_refusals() {
    run_histories(Rules::Windows);
}

/// `CRASH_STATES` sets the length of the run, and `CRASH_SEED` its first history.
fn run_histories(rules: Rules) {
    let setting = |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (wanted, mut tally) = (setting("CRASH_STATES", 4000), Tally::default());
    for seed in setting("CRASH_SEED", 0).. {
        let mut random = Rng::with_seed(seed);
        let mut history = History {
            disk: Disk::with_rules(rules, seed),
            model: Model { ends: vec![0], ..Model::default() },
            writer: None,
            durability: Durability::Full,
            keep_records: random.u64(..40),
            images: HashSet::new(),
            random,
            tally: &mut tally,
        };
        history.disk.record_crash_points();
        for step in 0..STEPS {
            history.step(step).unwrap_or_else(|loss| panic!("CRASH_SEED={seed}, step {step}: {loss}"));
        }
        if tally.crash_states >= wanted {
            break;
        }
    }
    println!("{tally:#?}");
    assert!(wanted < 4000 || ![tally.records_dropped, tally.faults, tally.restarts].contains(&0));
}
