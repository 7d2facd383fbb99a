//! Verifies a native file: its slots, its newest commit's frames, and that the roots agree with those.

use std::ops::Range;

use super::report::{Verification, cut_short};
use super::stretches::{Checked, check_frames};
use crate::check::shared::{Findings, Progress, Survey, Walk};
use crate::error::{ErrorKind, Part};
use crate::flaw::{Place, ensure, split};
use crate::format::{Metadata, Root, tail_records};
use crate::read::NativeCommit;
use crate::storage::Handle;

pub(super) fn verify(handle: &Handle, threads: Option<usize>, progress: &Progress) -> Result<Verification, ErrorKind> {
    let survey = Survey::take(handle, || Ok(None))?;
    let mut findings = survey.findings();
    let mut report = Verification { has_writer: survey.has_writer, ..Verification::default() };
    let mut least_bytes = survey.header.geometry.frames_start();
    if let Some((place, root)) = survey.valid_roots().next() {
        let frames = survey.frames(handle, least_bytes..root.end);
        let commit = NativeCommit::with_frames(survey.header.clone(), root.clone(), frames)?;
        let checked = check_frames(&commit, handle, threads, progress)?;
        findings.extend(check_roots(&survey, &commit, place, handle, checked)?);
        let copies = survey.valid_roots().filter(|(_, other)| other.commit == root.commit).count();
        least_bytes = root.end;
        report.records = root.totals.records;
        report.uncommitted_bytes = survey.file_bytes.saturating_sub(root.end);
        report.closed_cleanly = copies >= 2 && !survey.has_writer && are_zeros(handle, root.end..survey.file_bytes)?;
    }
    report.damage = findings.into_sorted();
    if survey.is_header_damaged() {
        report.damage[0].records = Some(0..report.records);
    }
    report.damage.extend((survey.file_bytes < least_bytes).then(|| cut_short(least_bytes, survey.file_bytes)));
    Ok(report)
}

/// A writer leaves zeros where it may not cut a mapped file.
fn are_zeros(handle: &Handle, bytes: Range<u64>) -> Result<bool, ErrorKind> {
    for offset in bytes.clone().step_by(handle.reach() as usize) {
        let mut piece = vec![0; handle.reach().min(bytes.end - offset) as usize];
        handle.read_exact_at(&mut piece, offset)?;
        if piece.iter().any(|&byte| byte != 0) {
            return Ok(false);
        }
    }
    Ok(true)
}

fn check_roots(
    survey: &Survey,
    newest: &NativeCommit,
    place: &Place,
    handle: &Handle,
    Checked { totals, mut findings, .. }: Checked,
) -> Result<Findings, ErrorKind> {
    let walk = Walk::new(&newest.frames, handle);
    if let Metadata::Frame { offset, len } = newest.root.metadata {
        // Its payload was checked in passing.
        let place = Place::new(Part::Metadata, offset);
        findings.note(walk.header(&place).and_then(|header| place.judge(header.check_len(len))))?;
    }
    // Damage explains any disagreement, and may make the comparisons costly.
    if findings.is_empty() {
        findings.note(place.judge(newest.root.check_totals(totals)))?;
        for (place, older) in survey.valid_roots().skip(1) {
            let agrees = split(is_start_of(older, newest, &walk))?.unwrap_or(false);
            findings.note(place.judge(ensure(agrees, "it disagrees with the newest root")))?;
        }
    }
    Ok(findings)
}

/// Readers fall back on an older root if the newest is damaged, so it must describe a start of the same log.
fn is_start_of(older: &Root, newest: &NativeCommit, walk: &Walk<'_>) -> Result<bool, ErrorKind> {
    if older.commit == newest.root.commit || !newest.root.can_follow(older) {
        return Ok(*older == newest.root);
    }
    for entry in &older.edge {
        let header = walk.header(&Place::new(Part::File, entry.offset.get()))?;
        if entry.first_record != header.first_record() || entry.offset.get() + header.frame_len() > older.end {
            return Ok(false);
        }
    }
    for (record, number) in tail_records(&older.tail).zip(older.block_records()..) {
        if newest.record(number)? != record {
            return Ok(false);
        }
    }
    Ok(true)
}
