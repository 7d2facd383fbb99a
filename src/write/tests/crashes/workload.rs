//! Seeded histories of one path: writers come and go, calls fail, processes die, and the power is cut.

use std::collections::HashSet;
use std::rc::Rc;

use fastrand::Rng;
use xxhash_rust::xxh3::xxh3_64;

use super::PATH;
use super::oracle::{Content, Oracle, Version, read_content};
use super::sabotage::Sabotage;
use crate::format::Geometry;
use crate::storage::sim::{CrashPoint, Disk, Fault, Process, Rules, When};
use crate::{Codec, Durability, Error, ErrorKind, Writer, WriterOptions};

const STEPS: usize = 40;
const CUTS_PER_POINT: usize = 4;

#[derive(Debug, Default)]
pub(super) struct Tally {
    pub histories: u64,
    /// Images of the file that were checked. One that recurs within a history counts once.
    pub crash_states: u64,
    pub crash_points: u64,
    pub commits: u64,
    pub replacements: u64,
    pub kills: u64,
    pub failed_calls: u64,
    pub unknown_outcomes: u64,
    /// Power cuts that the history went on from.
    pub restarts: u64,
    pub token_histories: u64,
}

/// A process with a writer open.
struct Actor {
    process: Process,
    writer: Writer,
    durability: Durability,
    last_commit: Option<Rc<Version>>,
    /// [`History::upsets`] when it opened the file.
    upsets_at_open: u64,
}

/// What a step's answers promise, from the moment that it ends.
enum Promise {
    Visible(Rc<Version>),
    Durable(Rc<Version>),
    /// This version or a later one.
    AtLeast(Rc<Version>),
}

struct History<'a> {
    random: Rng,
    /// For power cuts, so that how many are checked does not steer the workload.
    cut_random: Rng,
    disk: Disk,
    oracle: Oracle,
    sabotage: Option<Sabotage>,
    geometry: Geometry,
    format_version: u32,
    takes_turns: bool,
    fault_odds: f32,
    needs_tokens: bool,
    actors: [Option<Actor>; 2],
    /// The faults met and the files replaced so far. After one, a writer that was open may fail.
    upsets: u64,
    /// Makes every record and metadata value differ.
    serial: u64,
    proposal: Option<Rc<Version>>,
    promises: Vec<Promise>,
    images: HashSet<Option<u64>>,
    tally: &'a mut Tally,
}

pub(super) fn run_history(
    rules: Rules,
    seed: u64,
    sabotage: Option<Sabotage>,
    tally: &mut Tally,
) -> Result<(), String> {
    let mut random = Rng::with_seed(seed);
    let geometry = match random.u8(..20) {
        0 => Geometry::default(),
        _ => Geometry { slot_bytes: 4096, edge_offset: 1536, fan_out_bits: [1, 2, 3, 6][random.usize(..4)] },
    };
    let mut history = History {
        cut_random: random.fork(),
        disk: Disk::with_rules(rules, random.u64(..)),
        oracle: Oracle::new(),
        sabotage,
        geometry,
        format_version: if seed.is_multiple_of(3) { 1 } else { 2 },
        takes_turns: random.u8(..3) == 0,
        fault_odds: [0.0, 0.15, 0.3, 0.6][random.usize(..4)],
        needs_tokens: seed.is_multiple_of(4),
        actors: [None, None],
        upsets: 0,
        serial: 0,
        proposal: None,
        promises: Vec::new(),
        images: HashSet::new(),
        random,
        tally,
    };
    history.disk.record_crash_points();
    history.tally.histories += 1;
    (0..STEPS).try_for_each(|step| history.step(step).map_err(|loss| format!("step {step}: {loss}")))
}

impl History<'_> {
    fn step(&mut self, step: usize) -> Result<(), String> {
        let before = self.oracle.clone();
        let index = if self.takes_turns { self.random.usize(..2) } else { 0 };
        let actor = self.actors[index].take();
        let process = actor.as_ref().map_or_else(|| self.disk.process(), |actor| actor.process.clone());
        let upsets_at_open = actor.as_ref().map_or(self.upsets, |actor| actor.upsets_at_open);
        let faults_before = process.faults_met();
        self.plan_fault(&process);
        let result = match actor {
            Some(actor) => self.act(actor, step),
            None => self.open(&process).map(Some),
        };

        let faults = process.faults_met() - faults_before;
        self.upsets += faults;
        self.tally.kills += u64::from(process.is_dead());
        self.tally.failed_calls += if process.is_dead() { 0 } else { faults };
        let mut unknown = self.proposal.take();
        match result {
            Ok(actor) => self.actors[index] = actor.filter(|_| !process.is_dead()),
            Err(error) if self.upsets == upsets_at_open => return Err(format!("with no fault: {error}")),
            Err(error) if matches!(error.kind(), ErrorKind::OutcomeUnknown(_)) => self.tally.unknown_outcomes += 1,
            Err(_) if process.is_dead() => {}
            // Any other error says that nothing was committed.
            Err(_) => (self.oracle, unknown) = (before, None),
        }

        let (during, points) = (self.oracle.clone(), self.disk.take_crash_points());
        self.check_power_cuts(&points)?;
        self.hold_to_promises();
        self.oracle.observe(&self.disk, unknown.as_ref()).map_err(|loss| format!("with the power on: {loss}"))?;
        self.check_power_cuts(&[self.disk.now()])?;

        match self.random.u8(..100) {
            0..10 if !points.is_empty() => {
                self.oracle = during;
                self.restart(&points[self.random.clone().usize(..points.len())])
            }
            10..13 => self.restart(&self.disk.now()),
            13..30 if self.actors.iter().all(Option::is_none) => {
                self.disk.evict();
                let found = self.oracle.identify(&self.disk);
                self.oracle.visible = found.map_err(|loss| format!("after an eviction: {loss}"))?;
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn plan_fault(&mut self, process: &Process) {
        let random = &mut self.random;
        if random.f32() < self.fault_odds {
            let fault = [Fault::Kill, Fault::Kill, Fault::Io, Fault::NoSpace][random.usize(..4)];
            let when = match random.u8(..5) {
                0 | 1 => When::Sync(random.u32(..3)),
                2 => When::Change(random.u32(..20)),
                _ => When::Change(random.u32(..6)),
            };
            process.inject(fault, when);
        }
    }

    fn hold_to_promises(&mut self) {
        for promise in self.promises.drain(..) {
            if let Promise::Visible(version) | Promise::Durable(version) = &promise {
                self.oracle.confirm(version);
            }
            if let Promise::Durable(version) | Promise::AtLeast(version) = &promise {
                self.oracle.promise_durable(version);
            }
        }
    }

    fn restart(&mut self, point: &CrashPoint) -> Result<(), String> {
        self.actors = [None, None];
        self.disk = point.power_cut(&mut self.random);
        self.disk.record_crash_points();
        self.tally.restarts += 1;
        self.oracle.visible = self.oracle.identify(&self.disk).map_err(|loss| format!("after a power cut: {loss}"))?;
        Ok(())
    }

    fn check_power_cuts(&mut self, points: &[CrashPoint]) -> Result<(), String> {
        let mut checked = HashSet::new();
        for point in points {
            self.tally.crash_points += 1;
            for _ in 0..if point.is_certain() { 1 } else { CUTS_PER_POINT } {
                let disk = point.power_cut(&mut self.cut_random);
                let image = image_of(&disk);
                if checked.insert(image) {
                    // An image that has passed before need only meet today's promises.
                    let is_new = self.images.insert(image);
                    self.tally.crash_states += u64::from(is_new);
                    self.oracle
                        .identify(&disk)
                        .and_then(|found| if is_new { self.check_goes_on(&disk, &found) } else { Ok(()) })
                        .map_err(|loss| format!("after a power cut: {loss}"))?;
                }
            }
        }
        Ok(())
    }

    /// The file must take another commit, and that must last.
    fn check_goes_on(&self, disk: &Disk, found: &Version) -> Result<(), String> {
        let mut expected = found.content.clone().unwrap_or_default();
        // Too long for a slot half of the time.
        let record = vec![b'+'; if expected.commit.is_multiple_of(2) { 9 } else { self.geometry.edge_offset }];
        let mut options = Writer::options().codec(Codec::None).threads(1);
        (options.volume, options.geometry) = (disk.process().volume(), self.geometry);
        let go_on = || {
            let mut writer = options.open(PATH)?;
            writer.append(&record)?;
            writer.commit()?;
            read_content(&disk.now().power_cut(&mut Rng::with_seed(0)))
        };
        let found = go_on().map_err(|error| format!("going on: {error}"))?;
        expected.commit += 1;
        expected.records.push(record.into());
        if found == Some(expected) { Ok(()) } else { Err("the next commit reads back wrong".to_owned()) }
    }

    fn options(&mut self, process: &Process, durability: Durability) -> WriterOptions {
        let random = &mut self.random;
        let codec = match random.u8(..16) {
            _ if self.needs_tokens => Codec::Auto,
            0 if cfg!(feature = "zstd") => Codec::Zstd,
            0..4 => Codec::Auto,
            4..8 => Codec::Lz4,
            _ => Codec::None,
        };
        let mut options =
            Writer::options().codec(codec).threads(1).durability(durability).lock_per_transaction(self.takes_turns);
        options.volume = self.sabotage.map_or_else(|| process.volume(), |sabotage| sabotage.wrap(process.volume()));
        options.geometry = self.geometry;
        options = options.format_version(self.format_version);
        if !self.needs_tokens {
            options.block_limit = Some(random.usize(40..600));
            options.bundle_bytes = random.usize(1500..4000);
        }
        options
    }

    fn durability(&mut self) -> Durability {
        if self.random.bool() { Durability::Full } else { Durability::Relaxed }
    }

    fn text(&mut self, len: usize) -> Rc<[u8]> {
        const WORDS: [&str; 4] = [" GET /users/", " status=20", " host=web-", " ms="];
        self.serial += 1;
        let mut text = self.serial.to_string();
        while text.len() < len {
            text.push_str(WORDS[self.random.usize(..WORDS.len())]);
            text.push(self.random.digit(10));
        }
        text.into_bytes().into()
    }

    /// Adds a transaction's worth of changes to `content`.
    fn change(&mut self, content: &mut Content) {
        let (count, longest) = match self.random.u8(..20) {
            0 | 1 => (0, 0),
            2..13 => (self.random.usize(1..4), 150),
            13..19 => (self.random.usize(1..6), 900),
            _ => (self.random.usize(10..40), 300),
        };
        for _ in 0..count {
            let len = self.random.usize(..longest);
            content.records.push(if len < 10 { Rc::default() } else { self.text(len) });
        }
        match self.random.u8(..20) {
            0 => content.metadata = None,
            1 => content.metadata = Some(Rc::default()),
            2 | 3 => content.metadata = Some(self.text(self.geometry.edge_offset / 3)),
            4..9 => content.metadata = Some(self.text(20)),
            _ => {}
        }
    }

    fn new_file(&mut self) -> Content {
        let mut content = Content { commit: 1, records: vec![self.text(10)], metadata: None };
        self.change(&mut content);
        content
    }

    fn propose(&mut self, content: Content) -> Rc<Version> {
        Rc::clone(self.proposal.insert(self.oracle.propose(content)))
    }

    fn open(&mut self, process: &Process) -> Result<Actor, Error> {
        if self.random.u8(..8) == 0 {
            process.stutter();
        }
        let (durability, replaces) = (self.durability(), self.random.u8(..20) == 0);
        let options = self.options(process, durability).replace(replaces);
        let writer = if replaces || self.oracle.visible.content.is_none() {
            let content = if replaces || self.random.bool() { self.new_file() } else { Content::default() };
            let version = self.propose(content.clone());
            self.tally.replacements += u64::from(replaces);
            let writer = options.open_with(PATH, |new| write_changes(new, &Content::default(), &content))?;
            self.upsets += 1;
            self.promises.push(Promise::Durable(version));
            writer
        } else {
            options.open(PATH)?
        };
        Ok(Actor { process: process.clone(), writer, durability, last_commit: None, upsets_at_open: self.upsets })
    }

    /// Returns the actor if it goes on.
    fn act(&mut self, mut actor: Actor, step: usize) -> Result<Option<Actor>, Error> {
        let visible = Rc::clone(&self.oracle.visible);
        let committed = visible.content.as_ref().expect("a writer has the file open");
        match self.random.u8(..100) {
            _ if self.needs_tokens && step >= STEPS - 8 => self.commit_tokens(&mut actor, committed)?,
            0..66 => self.transact(&mut actor, committed)?,
            66..72 => {
                let mut content = committed.clone();
                (0..3).for_each(|_| self.change(&mut content));
                write_changes(&mut actor.writer, committed, &content)?;
                // Reading back sends the frames to the file, so the rollback has to cut them off.
                actor.writer.get(committed.records.len() as u64)?;
                if self.random.bool() {
                    return Ok(None);
                }
                actor.writer.rollback()?;
            }
            72..80 => {
                actor.writer.sync()?;
                self.promises.push(Promise::Durable(visible));
            }
            80..83 => {
                let content = self.new_file();
                let version = self.propose(content.clone());
                self.tally.replacements += 1;
                actor.writer.rewrite(|new| write_changes(new, &Content::default(), &content))?;
                self.upsets += 1;
                (actor.upsets_at_open, actor.last_commit) = (self.upsets, None);
                self.promises.push(Promise::Durable(version));
            }
            83..89 => return self.close(actor).map(|()| None),
            89..95 => return Ok(None),
            _ => actor.process.kill(),
        }
        Ok(Some(actor))
    }

    fn close(&mut self, actor: Actor) -> Result<(), Error> {
        actor.writer.close()?;
        self.promises.extend(actor.last_commit.map(Promise::AtLeast));
        Ok(())
    }

    fn transact(&mut self, actor: &mut Actor, committed: &Content) -> Result<(), Error> {
        if self.random.u8(..6) == 0 {
            actor.durability = self.durability();
            actor.writer.set_durability(actor.durability);
        }
        // Programs often do again what a crash took, and then old bytes on the disk fit the new ones.
        let mut content = self.oracle.lost_commit().filter(|_| self.random.bool()).cloned();
        if content.is_none() {
            self.change(content.insert(committed.clone()));
        }
        self.commit(actor, committed, content.unwrap_or_default())
    }

    fn commit_tokens(&mut self, actor: &mut Actor, committed: &Content) -> Result<(), Error> {
        let mut content = committed.clone();
        content.records.extend((0..if committed.records.len() < 700 { 700 } else { 20 }).map(|_| self.text(200)));
        self.commit(actor, committed, content)?;
        if committed.records.len() < 700 && actor.writer.reader()?.info().blocks.tokens > 0 {
            self.tally.token_histories += 1;
        }
        Ok(())
    }

    fn commit(&mut self, actor: &mut Actor, committed: &Content, mut content: Content) -> Result<(), Error> {
        actor.writer.begin()?;
        write_changes(&mut actor.writer, committed, &content)?;
        self.disturb_turn();
        let has_changes = (&content.records, &content.metadata) != (&committed.records, &committed.metadata);
        content.commit = committed.commit + u64::from(has_changes);
        let version = self.propose(content);
        actor.writer.commit()?;
        self.tally.commits += u64::from(has_changes);
        if has_changes {
            actor.last_commit = Some(Rc::clone(&version));
        }
        match actor.durability {
            Durability::Full => self.promises.push(Promise::Durable(version)),
            Durability::Relaxed if has_changes => self.promises.push(Promise::Visible(version)),
            Durability::Relaxed => {}
        }
        Ok(())
    }

    /// Sometimes the other writer closes in the middle of this one's turn. Its sync may fail, and take the turn's frames.
    fn disturb_turn(&mut self) {
        if self.random.u8(..10) == 0
            && let Some(other) = self.actors.iter_mut().find_map(Option::take)
        {
            let (process, faults_before) = (other.process.clone(), other.process.faults_met());
            self.plan_fault(&process);
            let _ = self.close(other);
            self.upsets += process.faults_met() - faults_before;
        }
    }
}

/// A hash of the file at the path or, in the middle of a swap, of the two that stand for it.
fn image_of(disk: &Disk) -> Option<u64> {
    let hash = |path: &str| disk.contents(path).map(|bytes| xxh3_64(&bytes));
    hash(PATH).or_else(|| Some(hash("/folder/.log.capture.outgoing")? ^ hash("/folder/.log.capture.incoming")?))
}

fn write_changes(writer: &mut Writer, from: &Content, to: &Content) -> Result<(), Error> {
    for record in &to.records[from.records.len()..] {
        writer.append(record)?;
    }
    if to.metadata != from.metadata {
        writer.set_metadata(to.metadata.as_deref())?;
    }
    Ok(())
}
