//! An old-format file's open transaction, and its commit protocol. The caller holds the writer's lock.
//!
//! There are only two masters, so one may be overwritten only while the other is durable, along with every block that
//! the new one points at. Each commit therefore needs a sync before its master, unless the last sync left nothing to do.

use std::sync::Arc;

use super::fan_out::confirm_fan_out;
use super::packer::Packer;
use super::slots::current_master;
use super::{Commit, Header, Master, View};
use crate::block_cache::FileCache;
use crate::error::ErrorKind;
use crate::storage::{Backing, Device, GuardedFile, Handle, Pattern};

/// Blocks are gathered into writes of about this size.
const WRITE_BYTES: usize = 1 << 20;
const READ_BACK_CACHE_BYTES: usize = 4 << 20;

pub(crate) struct Committer {
    file: Arc<GuardedFile>,
    header: Header,
    max_file_bytes: u64,
    committed: Master,
    /// The slot that holds `committed`.
    slot: usize,
    /// Whether that master, and the pages written since, are known to be on the disk.
    is_durable: bool,
    /// Whether the last commit is this writer's, and in one slot only.
    needs_closing_copy: bool,
    /// The old libraries grow files ahead of need, and a rollback leaves them that room.
    found_len: u64,
    next: Packer,
    /// Both are for reading back.
    backing: Backing,
    cache: FileCache,
    /// A master as stored.
    image: Vec<u8>,
}

/// Tells the guard of the commit that was found in `slot`.
fn watch(file: &GuardedFile, header: &Header, master: &Master, slot: usize) -> Result<(), ErrorKind> {
    file.watch_root(header.slot_offset(slot))?;
    file.watch_data(header.data_start()..master.written().max(header.data_start()))
}

impl Committer {
    /// Writes both masters of an empty log into a new file that has only its header.
    pub fn write_first_masters(file: &GuardedFile, header: &Header, max_file_bytes: u64) -> Result<(), ErrorKind> {
        if header.data_start() > max_file_bytes {
            return Err(ErrorKind::FileFull { needed: header.data_start(), limit: max_file_bytes });
        }
        file.check()?;
        let mut image = Vec::new();
        for (slot, serial) in header.first_serials().into_iter().enumerate() {
            Master::empty(header, serial).encode(header, &mut image)?;
            file.write_root(&image, header.slot_offset(slot))?;
        }
        file.confirm()
    }

    /// Changes nothing. If the file is not locked yet, [`Self::catch_up`] must come before a change.
    pub fn open(file: &Arc<GuardedFile>, header: Header, max_file_bytes: u64) -> Result<Self, ErrorKind> {
        let (committed, slot) = current_master(&**file.device(), &header)?;
        watch(file, &header, &committed, slot)?;
        let committer = Self {
            file: Arc::clone(file),
            max_file_bytes,
            slot,
            is_durable: false,
            needs_closing_copy: false,
            found_len: file.device().len()?,
            next: Packer::new(&header, committed.clone()),
            backing: Backing::Read(Handle::of_file(file.device())),
            cache: FileCache::private(READ_BACK_CACHE_BYTES),
            image: Vec::new(),
            committed,
            header,
        };
        confirm_fan_out(committer.view())?;
        Ok(committer)
    }

    /// Takes in what other writers did while this one did not hold the lock.
    pub fn catch_up(&mut self) -> Result<(), ErrorKind> {
        let (master, slot) = current_master(&**self.file.device(), &self.header)?;
        // These files have no id, so only their content tells them apart.
        let keeps_tail = master.limit != self.committed.limit || master.tail.starts_with(&self.committed.tail);
        if !master.can_follow(&self.committed) || !keeps_tail {
            return Err(ErrorKind::Cut { evidence: "it lacks records that it had".to_owned() });
        }
        watch(&self.file, &self.header, &master, slot)?;
        self.found_len = self.file.device().len()?;
        if master != self.committed || slot != self.slot {
            self.committed = master;
            self.slot = slot;
            self.is_durable = false;
            self.needs_closing_copy = false;
            self.restart();
        }
        Ok(())
    }

    pub fn header(&self) -> &Header {
        &self.header
    }

    pub fn len(&self) -> u64 {
        self.next.master.records
    }

    pub fn committed_bytes(&self) -> u64 {
        self.committed.limit
    }

    pub fn committed_len(&self) -> u64 {
        self.committed.records
    }

    pub fn serial(&self) -> u32 {
        self.committed.serial
    }

    pub fn has_changes(&self) -> bool {
        !self.next.master.has_same_content(&self.committed)
    }

    /// The file with the open transaction in it.
    pub fn view(&self) -> View<'_> {
        View {
            header: &self.header,
            master: &self.next.master,
            backing: &self.backing,
            cache: &self.cache,
            pattern: Pattern::Random,
        }
    }

    /// The last commit, mapped through `device`.
    pub fn last_commit(&self, device: &Arc<dyn Device>, cache_bytes: usize) -> Commit {
        let cache = FileCache::private(cache_bytes);
        Commit::new(&Handle::of_file(device), self.header.clone(), self.committed.clone(), true, cache)
    }

    /// Adds a record if that takes only a copy.
    pub fn try_buffer(&mut self, record: &[u8]) -> bool {
        self.next.takes_only_a_copy(record) && self.next.push_record(record).is_ok()
    }

    pub fn append(&mut self, record: &[u8]) -> Result<(), ErrorKind> {
        self.next.push_record(record)?;
        self.spill()
    }

    pub fn set_metadata(&mut self, metadata: Option<&[u8]>) -> Result<(), ErrorKind> {
        self.next.set_metadata(metadata)?;
        self.spill()
    }

    fn spill(&mut self) -> Result<(), ErrorKind> {
        let Master { limit, ref unwritten, .. } = self.next.master;
        if limit > self.max_file_bytes.max(self.committed.limit) {
            return Err(ErrorKind::FileFull { needed: limit, limit: self.max_file_bytes });
        }
        if unwritten.len() >= WRITE_BYTES {
            self.write_pages()?;
        }
        Ok(())
    }

    /// Writes the whole pages of `unwritten`. The rest stays with the master.
    fn write_pages(&mut self) -> Result<(), ErrorKind> {
        let master = &mut self.next.master;
        let start = master.written();
        let len = master.unwritten.len() - master.unwritten.len() % self.header.page_bytes();
        if len == 0 {
            return Ok(());
        }
        // Where the block size is no multiple of the page size, the first page begins inside the second master.
        let skipped = self.header.data_start().saturating_sub(start);
        self.file.write_data(&master.unwritten[skipped as usize..len], start + skipped)?;
        master.unwritten.drain(..len);
        master.unwritten.shrink_to(2 * WRITE_BYTES);
        self.is_durable = false;
        Ok(())
    }

    /// The first half of a commit, after which only the master is left to write. Nothing is visible yet.
    pub fn prepare(&mut self) -> Result<(), ErrorKind> {
        self.write_pages()?;
        self.sync()?;
        self.next.master.serial = self.committed.serial.wrapping_add(1);
        self.next.master.encode(&self.header, &mut self.image)
    }

    /// The second half. Returns the bytes that the transaction wrote.
    pub fn publish(&mut self, syncs: bool) -> Result<u64, ErrorKind> {
        self.write_image(1 - self.slot)?;
        if syncs {
            self.file.device().sync().map_err(ErrorKind::OutcomeUnknown)?;
        }
        self.file.confirm_commit()?;
        let page_bytes = self.next.master.written() - self.committed.written();
        self.is_durable = syncs;
        self.slot = 1 - self.slot;
        self.needs_closing_copy = self.has_changes();
        self.committed = self.next.master.clone();
        Ok(page_bytes + self.image.len() as u64)
    }

    /// The old libraries' readers rely on the masters' lock, not on reading again.
    fn write_image(&self, slot: usize) -> Result<(), ErrorKind> {
        let device = self.file.device();
        device.lock_range(self.header.master_lock())?;
        let write = || self.file.write_root(&self.image, self.header.slot_offset(slot));
        let written = self.file.check().and_then(|()| write().map_err(ErrorKind::OutcomeUnknown));
        written.and(device.unlock_range(self.header.master_lock()).map_err(ErrorKind::OutcomeUnknown))
    }

    /// Makes the last commit durable.
    pub fn sync(&mut self) -> Result<(), ErrorKind> {
        if !self.is_durable {
            self.file.device().sync()?;
            self.is_durable = true;
        }
        Ok(())
    }

    /// Repeats this writer's last commit in the other slot, so that damage to one master cannot silently undo it.
    pub fn write_closing_copy(&mut self) -> Result<(), ErrorKind> {
        if self.needs_closing_copy && !self.has_changes() {
            self.prepare()?;
            self.publish(false)?;
        }
        Ok(())
    }

    pub fn rollback(&mut self) -> Result<(), ErrorKind> {
        let kept_len = self.found_len.max(self.committed.written());
        let has_grown = self.next.master.written() > kept_len;
        self.restart();
        self.file.discard_data();
        if has_grown { self.file.cut_off_after(kept_len) } else { Ok(()) }
    }

    fn restart(&mut self) {
        self.next.master = self.committed.clone();
        // Other items may now come to lie where the discarded ones did.
        self.cache = FileCache::private(READ_BACK_CACHE_BYTES);
    }
}
