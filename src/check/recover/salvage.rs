//! One pass over a file's frames that copies what survives. Blocks name their own records, so the index plays no part.

use super::copies::Copies;
use super::report::{Failure, RecoveredMetadata, Recovery};
use crate::buffer::Buffer;
use crate::check::shared::{Findings, Met, Progress, Survey, Walk};
use crate::codec::{Block, Bundle, BundleView, DecodeScratch};
use crate::error::{Damage, ErrorKind, Part};
use crate::flaw::{Place, ensure};
use crate::format::{
    FRAME_HEADER_BYTES, FrameKind, Geometry, MAX_BLOCK_RECORDS, MAX_COUNT, MAX_SHARED_BLOCK_BYTES, Metadata,
};
use crate::read::Frames;
use crate::storage::{Handle, Pattern};
use crate::write::Writer;

const PROGRESS_STEP_BYTES: u64 = 256 << 10;

struct Salvage<'a> {
    survey: &'a Survey,
    frames: &'a Frames,
    writer: &'a mut Writer,
    /// The number in the source of the first record that is neither saved nor given up.
    next: u64,
    /// The slots' tails. An older one repeats records that have since gone into a block.
    tails: Vec<Bundle>,
    /// How many more empty records may be made up.
    fill_allowance: u64,
    /// The last whole one.
    metadata_frame: Option<Met>,
    findings: Findings,
    report: Recovery,
}

pub(super) fn salvage(
    handle: &Handle,
    survey: &Survey,
    writer: &mut Writer,
    gaps_filled: bool,
    progress: &Progress,
) -> Result<Recovery, Failure> {
    let roots = || survey.slots.iter().map(|slot| slot.root.as_ref());
    // If every slot can be read, what follows their commits is known not to be committed.
    let end = roots().map(|root| root.map_or(u64::MAX, |root| root.end)).max().unwrap_or(u64::MAX);
    // Without a header or a root, the size of the slots is only a guess.
    let is_geometry_known = !survey.is_header_damaged() || roots().any(|root| root.is_some());
    let start =
        if is_geometry_known { survey.header.geometry.frames_start() } else { Geometry::default().slot_offset(0) };
    let frames = survey.frames(handle, start..end);
    let mut salvage = Salvage {
        survey,
        frames: &frames,
        writer,
        next: 0,
        tails: roots().flatten().map(Bundle::of_tail).collect::<Result<_, _>>()?,
        // As many as the file could hold, which keeps the output in proportion to the input.
        fill_allowance: (survey.file_bytes / FRAME_HEADER_BYTES as u64).saturating_mul(MAX_BLOCK_RECORDS as u64),
        metadata_frame: None,
        findings: survey.findings(),
        report: Recovery { gaps_filled, ..Recovery::default() },
    };
    salvage.save_frames(handle, progress)?;
    let newest = survey.newest_root().map_or(0, |root| root.totals.records);
    let is_past_roots = salvage.next > newest;
    salvage.advance_to(newest.max(salvage.confirmed_records()))?;
    let metadata = salvage.save_metadata(is_past_roots)?;
    progress.report(frames.area.end(), frames.area.end())?;
    Ok(Recovery { metadata, damage: salvage.findings.into_sorted(), ..salvage.report })
}

/// Decodes a block, with a stand-in for its dictionary if need be.
fn decode(
    met: &Met,
    walk: &mut Walk<'_>,
    copies: &mut Copies<'_>,
    scratch: &mut DecodeScratch,
    bundle: &mut Bundle,
) -> Result<(), ErrorKind> {
    let (frames, place) = (walk.frames, met.place());
    let (frame, fetched) = walk.read(met)?;
    let block = place.judge(Block::parse(frame))?;
    let dictionary = match frames.dictionary_of(&block, &place, Pattern::Sequential, fetched) {
        Err(ErrorKind::Damaged(Damage { offset, .. })) if let Some(mended) = copies.mend(offset)? => {
            return place.judge(block.decode(met.header.first_record(), Some(mended), scratch, bundle));
        }
        Err(ErrorKind::Damaged(Damage { offset, .. })) if let Some(copy) = copies.find(offset)? => {
            Some(frames.dictionary(
                &Place::of_records(Part::Dictionary, copy, met.header.records()),
                Pattern::Sequential,
                fetched,
            )?)
        }
        dictionary => dictionary?,
    };
    place.judge(block.decode(met.header.first_record(), dictionary.as_deref(), scratch, bundle))
}

impl Salvage<'_> {
    /// How many records a valid root shows to be committed.
    fn confirmed_records(&self) -> u64 {
        self.survey.valid_roots().next().map_or(0, |(_, root)| root.totals.records)
    }

    fn save_frames(&mut self, handle: &Handle, progress: &Progress) -> Result<(), Failure> {
        let mut walk = Walk::new(self.frames, handle);
        let mut copies = Copies::new(Walk::new(self.frames, handle));
        let (mut scratch, mut bundle) = (DecodeScratch::default(), Bundle::default());
        let (mut rest, mut next_report) = (self.frames.area.bytes.start..self.frames.area.end(), 0);
        while !rest.is_empty() {
            if rest.start >= next_report {
                progress.report(rest.start, rest.end)?;
                next_report = rest.start + PROGRESS_STEP_BYTES;
            }
            let Some(met) = self.findings.note(walk.take(&mut rest, None))? else { continue };
            if !met.header.is(FrameKind::Block) {
                if self.findings.note(walk.read(&met))?.is_some() && met.header.is(FrameKind::Metadata) {
                    self.metadata_frame = Some(met);
                }
            } else if self.findings.note(self.check_order(&met))?.is_some() {
                match self.findings.note(decode(&met, &mut walk, &mut copies, &mut scratch, &mut bundle))? {
                    Some(()) if self.is_stale(&met, &bundle) => break,
                    Some(()) => self.advance_to(bundle.first).and_then(|()| self.save(bundle.view()))?,
                    None => self.advance_to(met.header.records().end)?,
                }
            }
            walk.release_large_frame();
            bundle.bytes.release_over(4 * MAX_SHARED_BLOCK_BYTES);
        }
        Ok(())
    }

    /// A block must come after those already saved, and agree with the newest root about its side of the commit.
    fn check_order(&self, block: &Met) -> Result<(), ErrorKind> {
        let records = block.header.records();
        let agrees = self
            .survey
            .newest_root()
            .is_none_or(|root| block.offset >= root.end || records.end <= root.block_records());
        let is_in_order = agrees && records.start >= self.next && records.end < MAX_COUNT;
        Place::new(Part::Block, block.offset).judge(ensure(is_in_order, "its records are out of order"))
    }

    /// Whether a block past the newest root's end contradicts that root's tail. It is then left from a transaction that
    /// was never committed, as is all that follows it.
    fn is_stale(&self, block: &Met, records: &Bundle) -> bool {
        let (Some(root), Some(tail)) = (self.survey.newest_root(), self.tails.first()) else { return false };
        let differs = |number| records.get(number).is_some_and(|record| tail.get(number) != Some(record));
        block.offset >= root.end && tail.numbers().any(differs)
    }

    fn save(&mut self, records: BundleView<'_>) -> Result<(), Failure> {
        match records.common_width() {
            Some(0) => self.writer.append_empty(records.count as u64)?,
            Some(width) => self.writer.append_fixed(width, records.content()).map(drop)?,
            None => records.records().try_for_each(|record| self.writer.append(record).map(drop))?,
        }
        let unconfirmed = self.next.max(self.confirmed_records())..self.next + records.count as u64;
        if !unconfirmed.is_empty() {
            self.report.unconfirmed.get_or_insert(unconfirmed.clone()).end = unconfirmed.end;
        }
        self.next += records.count as u64;
        self.report.records += records.count as u64;
        Ok(())
    }

    /// Takes the records before `end` from the tails where they have them, and gives up the rest.
    fn advance_to(&mut self, end: u64) -> Result<(), Failure> {
        let tails = std::mem::take(&mut self.tails);
        while self.next < end {
            if let Some(tail) = tails.iter().find(|tail| tail.numbers().contains(&self.next)) {
                let wanted = (self.next - tail.first) as usize..(end.min(tail.numbers().end) - tail.first) as usize;
                self.save(tail.view().slice(wanted))?;
            } else {
                let later_tails = tails.iter().map(|tail| tail.first).filter(|&first| first > self.next);
                self.give_up(later_tails.fold(end, u64::min))?;
            }
        }
        self.tails = tails;
        Ok(())
    }

    fn give_up(&mut self, end: u64) -> Result<(), Failure> {
        let lost = self.next..end;
        if self.report.gaps_filled {
            let Some(allowance) = self.fill_allowance.checked_sub(end - self.next) else {
                let problem =
                    format!("the gap {lost:?} is too large to fill: no file of this size holds so many records");
                return Err(ErrorKind::InvalidArgument(problem).into());
            };
            self.fill_allowance = allowance;
            self.writer.append_empty(end - self.next)?;
        }
        match self.report.lost.last_mut() {
            Some(last) if last.end == lost.start => last.end = end,
            _ => self.report.lost.push(lost),
        }
        self.next = end;
        Ok(())
    }

    /// Sets the newest value that survives.
    fn save_metadata(&mut self, is_past_roots: bool) -> Result<RecoveredMetadata, Failure> {
        let (survey, newest, mut spare) = (self.survey, self.survey.newest_root(), Buffer::default());
        let later_frame = self.metadata_frame.filter(|frame| newest.is_none_or(|root| frame.offset >= root.end));
        // A cut through the slots, or damage to both copies of a root, may have taken a newer commit without trace.
        let unreadable = survey.slots.iter().filter(|slot| slot.root.is_none()).count();
        let is_cut = survey.file_bytes < survey.header.geometry.frames_start();
        let may_lack_a_commit = unreadable > 1 || (unreadable == 1 && is_cut);
        for slot in survey.slots.iter().filter(|_| later_frame.is_none()) {
            let Some(root) = &slot.root else { continue };
            match root.metadata {
                Metadata::Absent => self.writer.set_metadata(None)?,
                Metadata::Inline(ref bytes) if slot.has_inline => self.writer.set_metadata(Some(bytes))?,
                Metadata::Inline(_) => continue,
                Metadata::Frame { offset, len } => {
                    let Some(bytes) = self.findings.note(self.frames.metadata(offset, len, &mut spare))? else {
                        continue;
                    };
                    self.writer.set_metadata(Some(bytes))?;
                }
            }
            let is_newest = newest.is_some_and(|newest| newest.commit == root.commit);
            return Ok(match root.metadata {
                _ if slot.is_valid() && is_newest && !is_past_roots && !may_lack_a_commit => RecoveredMetadata::Exact,
                Metadata::Absent if !is_newest => RecoveredMetadata::Lost,
                _ => RecoveredMetadata::Uncertain,
            });
        }
        let Some(frame) = self.metadata_frame else { return Ok(RecoveredMetadata::Lost) };
        let bytes = self.frames.metadata(frame.offset, frame.header.payload_len(), &mut spare)?;
        self.writer.set_metadata(Some(bytes))?;
        Ok(RecoveredMetadata::Uncertain)
    }
}
