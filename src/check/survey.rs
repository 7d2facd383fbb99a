//! What is left of a file's header and root slots, read correctly even while a writer is at work.

use std::time::Duration;

use zerocopy::FromBytes;

use super::findings::{Findings, split};
use super::frames::CUT_OFF;
use super::window::Window;
use crate::error::{Damage, ErrorKind, Part, damaged};
use crate::format::{FileHeader, Geometry, HEADER_BYTES, IndexEntry, ROOT_HEADER_BYTES, Root, RootHeader, SLOT_COUNT};
use crate::storage::Device;

const MAX_PASSES: usize = 10_000;
/// While a writer holds the file, a slot counts as damaged only after it has stayed the same for this many pauses.
const LIVE_PAUSES: usize = 250;
const PAUSE: Duration = Duration::from_millis(2);
const SLOT_PROBLEMS: [&str; SLOT_COUNT] =
    ["slot 0 holds no valid root", "slot 1 holds no valid root", "slot 2 holds no valid root"];

pub(super) struct Slot {
    pub offset: u64,
    /// As much of the root as has passed its checks.
    pub root: Option<Root>,
    /// Whether that includes the tail and small metadata.
    pub has_inline: bool,
    /// Whether that is all of it.
    pub is_valid: bool,
    damage: Option<Damage>,
}

pub(super) struct Survey {
    pub header: FileHeader,
    header_damage: Option<Damage>,
    /// The newest first.
    pub slots: Vec<Slot>,
    pub has_writer: bool,
    /// Taken after the slots were read, so that it covers their commits.
    pub file_bytes: u64,
}

impl Survey {
    /// If the header and the roots are all gone, the file's id is asked of `last_resort`.
    pub fn take(
        device: &dyn Device,
        last_resort: impl FnOnce() -> Result<Option<u64>, ErrorKind>,
    ) -> Result<Self, ErrorKind> {
        let (header, header_damage) = find_header(device, last_resort)?;
        let (mut slots, has_writer) = read_slots(device, &header)?;
        slots.sort_by_key(|slot| std::cmp::Reverse((slot.root.as_ref().map(|root| root.commit), slot.is_valid)));
        Ok(Self { header, header_damage, slots, has_writer, file_bytes: device.len()? })
    }

    /// The valid roots and the offsets of their slots, the newest first.
    pub fn valid_roots(&self) -> impl Iterator<Item = (u64, &Root)> {
        self.slots.iter().filter(|slot| slot.is_valid).filter_map(|slot| Some((slot.offset, slot.root.as_ref()?)))
    }

    pub fn is_header_damaged(&self) -> bool {
        self.header_damage.is_some()
    }

    pub fn findings(&self) -> Findings {
        let mut findings = Findings::default();
        let damage = self.header_damage.iter().chain(self.slots.iter().filter_map(|slot| slot.damage.as_ref()));
        damage.for_each(|damage| findings.push(damage.clone()));
        findings
    }
}

fn find_header(
    device: &dyn Device,
    last_resort: impl FnOnce() -> Result<Option<u64>, ErrorKind>,
) -> Result<(FileHeader, Option<Damage>), ErrorKind> {
    let mut window = Window::new(device, 0);
    let start = window.get(0, HEADER_BYTES)?.to_vec();
    let error = match FileHeader::parse(&start) {
        Ok(header) => return Ok((header, None)),
        Err(error) => error,
    };
    let damage = match &error {
        ErrorKind::Damaged(damage) => damage.clone(),
        ErrorKind::NotCaptureFile { .. } => Damage::new(Part::Header, 0, "wrong magic number"),
        _ => return Err(error),
    };
    match FileHeader::parse_despite_magic(&start) {
        Ok(header) => return Ok((header, Some(damage))),
        Err(error @ ErrorKind::Unsupported { .. }) => return Err(error),
        Err(_) => {}
    }
    let geometry = Geometry::default();
    let mut ids = Vec::new();
    for slot in 0..SLOT_COUNT {
        if let Ok(root) = RootHeader::ref_from_bytes(window.get(geometry.slot_offset(slot), ROOT_HEADER_BYTES)?) {
            ids.extend(root.check(root.file_id(), geometry).is_ok().then(|| root.file_id()));
        }
    }
    let commonest = ids.iter().copied().max_by_key(|id| ids.iter().filter(|other| *other == id).count());
    let file_id = if commonest.is_some() { commonest } else { last_resort()? };
    let header = FileHeader { file_id: file_id.ok_or(error)?, geometry, application: None };
    Ok((header.with_application_from(&start).unwrap_or(header), Some(damage)))
}

/// Also says whether a writer holds the file.
///
/// A slot that is being written looks damaged. It is believed to be only if it is the same before and after a moment
/// when no writer held the lock, or stays the same for far longer than a write takes.
fn read_slots(device: &dyn Device, file: &FileHeader) -> Result<(Vec<Slot>, bool), ErrorKind> {
    let Geometry { slot_bytes, .. } = file.geometry;
    let (mut suspect_before, mut pauses) = (None, 0);
    for _ in 0..MAX_PASSES {
        let has_writer = device.is_locked();
        let mut window = Window::new(device, SLOT_COUNT * slot_bytes);
        let (mut slots, mut suspect) = (Vec::new(), Vec::new());
        for number in 0..SLOT_COUNT {
            let bytes = window.get(file.geometry.slot_offset(number), slot_bytes)?;
            let slot = parse_slot(bytes, file, number)?;
            suspect.push((!slot.is_valid).then(|| bytes.to_vec()));
            slots.push(slot);
        }
        if slots.iter().all(|slot| slot.is_valid) {
            return Ok((slots, has_writer));
        }
        if suspect_before.as_ref() != Some(&suspect) {
            (suspect_before, pauses) = (Some(suspect), 0);
        } else if has_writer && pauses < LIVE_PAUSES {
            std::thread::sleep(PAUSE);
            pauses += 1;
        } else {
            // A writer puts the edge first, and may be stopped for any time before it writes the rest.
            if has_writer && slots.iter().filter(|slot| !slot.is_valid).count() == 1 {
                slots.retain(|slot| slot.is_valid || !slot.has_inline);
            }
            return Ok((slots, has_writer));
        }
    }
    Err(damaged("the slots never stop changing").at(Part::Root, file.geometry.slot_offset(0)))
}

fn parse_slot(bytes: &[u8], file: &FileHeader, number: usize) -> Result<Slot, ErrorKind> {
    let offset = file.geometry.slot_offset(number);
    let mut slot = Slot { offset, root: None, has_inline: false, is_valid: false, damage: None };
    let mut parse = || {
        let (header, rest) = RootHeader::ref_from_prefix(bytes).map_err(|_| damaged(CUT_OFF))?;
        header.check(file.file_id, file.geometry)?;
        slot.root = Some(Root::parse_remnant(header, None, file.geometry)?);
        let inline = rest.get(..header.inline_len()).ok_or_else(|| damaged(CUT_OFF))?;
        (slot.root, slot.has_inline) = (Some(Root::parse_remnant(header, Some(inline), file.geometry)?), true);
        let edge = bytes.get(file.geometry.edge_offset..).unwrap_or_default();
        let (edge, _) =
            <[IndexEntry]>::ref_from_prefix_with_elems(edge, header.edge_count()).map_err(|_| damaged(CUT_OFF))?;
        (slot.root, slot.is_valid) = (Some(Root::parse(header, inline, edge.to_vec(), file.geometry)?), true);
        Ok(())
    };
    let damage = split(parse())?.err();
    slot.damage = damage.map(|damage| Damage { part: Part::Root, offset, problem: SLOT_PROBLEMS[number], ..damage });
    Ok(slot)
}
