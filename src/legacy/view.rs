//! One state of a file, committed or not, as something to read.

use super::memo::Memo;
use super::{Header, Master};
use crate::error::{ErrorKind, damaged};
use crate::storage::{Device, Map, Pattern, is_bad_sector};

#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Map(&'a Map),
    Device(&'a dyn Device),
}

#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub(super) header: &'a Header,
    pub(super) master: &'a Master,
    pub(super) source: Source<'a>,
    pub(super) memo: &'a Memo,
    pub(super) pattern: Pattern,
}

impl View<'_> {
    /// Checks that the blocks' area has these bytes.
    pub(super) fn ensure_holds(&self, offset: u64, len: usize) -> Result<(), ErrorKind> {
        let fits = offset >= self.header.data_start() && offset.saturating_add(len as u64) <= self.master.limit;
        if fits { Ok(()) } else { Err(damaged("it reaches outside the committed data")) }
    }

    /// Copies stored bytes. Those after the last whole page come from the master, whatever the disk has there.
    pub(super) fn read(&self, out: &mut [u8], offset: u64) -> Result<(), ErrorKind> {
        self.ensure_holds(offset, out.len())?;
        let written = self.master.written();
        let (on_disk, in_master) = out.split_at_mut((written.saturating_sub(offset) as usize).min(out.len()));
        in_master.copy_from_slice(&self.master.unwritten[offset.saturating_sub(written) as usize..][..in_master.len()]);
        match self.source {
            _ if on_disk.is_empty() => {}
            Source::Device(device) => match device.read_exact_at(on_disk, offset) {
                // As damage, a bad sector is something that `verify` and `recover` get past.
                Err(ErrorKind::Io(error)) if is_bad_sector(&error) => {
                    return Err(damaged("the disk cannot read it"));
                }
                read => read?,
            },
            Source::Map(map) => {
                let mapped = map.bytes_from(offset, self.pattern).and_then(|bytes| bytes.get(..on_disk.len()));
                on_disk.copy_from_slice(mapped.ok_or_else(|| damaged("it reaches outside the mapped data"))?);
            }
        }
        Ok(())
    }
}
