//! `verify` and `recover` for CaptureFile and IndexedFile files.

use std::path::Path;

use super::findings::{Findings, split};
use super::progress::Progress;
use super::{RecoveredMetadata, Recovery, Verification};
use crate::error::{Damage, Error, ErrorKind, Part, Result};
use crate::legacy::{self, Header, Witness};
use crate::read::{Access, Reader, read_header};
use crate::storage::Device;
use crate::write::{RESERVED_TAG_PREFIX, Writer, WriterOptions};

/// The header, if the file is in an old format. A native file's damage is for the native checks to judge.
pub(super) fn legacy_header(device: &dyn Device) -> Result<Option<Header>, ErrorKind> {
    match read_header(device) {
        Err(ErrorKind::NotCaptureFile { .. }) => legacy::recognise(device),
        _ => Ok(None),
    }
}

struct Listener<'a> {
    findings: Findings,
    progress: &'a Progress,
}

impl Witness for Listener<'_> {
    fn damage(&mut self, damage: Damage) {
        self.findings.push(damage);
    }

    fn progress(&mut self, done: u64, total: u64) -> Result<(), ErrorKind> {
        self.progress.report(done, total)
    }
}

pub(super) fn verify(device: &dyn Device, header: &Header, progress: &Progress) -> Result<Verification, ErrorKind> {
    let mut listener = Listener { findings: Findings::default(), progress };
    let records = match legacy::verify(device, header, &mut listener) {
        Err(ErrorKind::Truncated { expected, found }) => {
            let cut = Damage::new(Part::File, found, "it is cut short");
            Err(ErrorKind::Damaged(Damage { expected_and_found: Some((expected, found)), ..cut }))
        }
        records => records,
    };
    let records = listener.findings.note(records)?.unwrap_or(0);
    let (damage, has_writer) = (listener.findings.into_sorted(), device.is_locked());
    let closed_cleanly = !has_writer && damage.iter().all(|damage| !matches!(damage.part, Part::Root | Part::File));
    Ok(Verification { records, damage, closed_cleanly, has_writer, uncommitted_bytes: 0 })
}

/// The start of a report. A damaged master may have held a later commit than the one that is left.
pub(super) fn judge_masters(device: &dyn Device, header: &Header) -> Result<Recovery, ErrorKind> {
    Ok(match split(legacy::check_masters(device, header))? {
        Ok(()) => Recovery::default(),
        Err(damage) => Recovery { metadata: RecoveredMetadata::Uncertain, damage: vec![damage], ..Recovery::default() },
    })
}

/// Items have no tags, so only the index can find records: this saves those that it still leads to.
pub(super) fn recover(
    source: &Path,
    destination: &Path,
    mut options: WriterOptions,
    mut report: Recovery,
    progress: &Progress,
) -> Result<Recovery> {
    let failed = |kind: ErrorKind| kind.during("recover", source);
    let reader = Reader::options().access(Access::Read).open(source).map_err(|error| failed(error.into_kind()))?;
    let info = reader.info();
    if let Some((tag, version)) = info.application.filter(|(tag, _)| !tag.is_empty()) {
        options = options.application(&tag[..tag.floor_char_boundary(u8::MAX.into())], version);
        report.gaps_filled |= tag.starts_with(RESERVED_TAG_PREFIX);
    }
    let mut findings = Findings::default();
    report.damage.drain(..).for_each(|damage| findings.push(damage));
    let fill = |writer: &mut Writer| -> Result<()> {
        let fill_to = |writer: &mut Writer, len| (writer.len()..len).try_for_each(|_| writer.append(&[]).map(drop));
        let mut scan = reader.scan(..);
        while let Some(batch) = scan.skip_damaged(true).next_batch()? {
            let share = batch.first() as f64 / info.records as f64;
            progress.report((share * info.file_bytes as f64) as u64, info.file_bytes).map_err(failed)?;
            if report.gaps_filled {
                fill_to(writer, batch.first())?;
            }
            batch.iter().try_for_each(|record| writer.append(record).map(drop))?;
            report.records += batch.len() as u64;
        }
        if report.gaps_filled {
            fill_to(writer, info.records)?;
        }
        scan.skipped().iter().for_each(|damage| findings.push(damage.clone()));
        match findings.note(reader.metadata().map_err(Error::into_kind)).map_err(failed)? {
            Some(metadata) => writer.set_metadata(metadata.as_deref())?,
            None => report.metadata = RecoveredMetadata::Lost,
        }
        Ok(())
    };
    options.open_with(destination, fill)?.close()?;
    let found = Verification { damage: findings.into_sorted(), ..Verification::default() };
    Ok(Recovery { lost: found.damaged_records(), damage: found.damage, ..report })
}
