//! A process's calls to the simulated disk, and the faults that they meet.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use super::file::File;
use super::names::{Change, Inode};
use super::{Disk, Rules, State};
use crate::error::ErrorKind;
use crate::storage::detours::Detours;
use crate::storage::platform::{already_exists, bad_sector};
use crate::storage::{Device, Identity, Map, Moved, OpenMode, Volume};

/// What goes wrong with one call. A write that meets any of these may still have written a part of its bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fault {
    /// The process dies: its locks go, and all its calls fail from then on. The page cache keeps what it wrote.
    Kill,
    /// `EIO`. A sync that fails leaves pages visible that will never be written.
    Io,
    /// `ENOSPC`, with the same effects.
    NoSpace,
}

/// Which call meets a fault. The process's next is number 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum When {
    /// Counts writes, syncs, and changes of a length or a name.
    Change(u32),
    /// Counts syncs of files and of folders.
    Sync(u32),
}

#[derive(Default)]
struct Health {
    planned: Option<(Fault, When)>,
    faults_met: u64,
    is_dead: bool,
    stutters: bool,
    unreadable_offset: Option<u64>,
    /// What happens to the disk after this many more changes.
    interlude: Option<(u32, Box<dyn FnOnce() + Send>)>,
}

impl Health {
    fn fault_for_call(&mut self, is_sync: bool) -> Option<Fault> {
        let left = match &mut self.planned.as_mut()?.1 {
            When::Sync(_) if !is_sync => return None,
            When::Change(left) | When::Sync(left) => left,
        };
        if let Some(fewer) = left.checked_sub(1) {
            *left = fewer;
            return None;
        }
        self.faults_met += 1;
        self.planned.take().map(|(fault, _)| fault)
    }
}

/// One process's view of a [`Disk`]. Clones are the same process.
#[derive(Clone)]
pub(crate) struct Process {
    disk: Disk,
    id: u64,
    health: Arc<Mutex<Health>>,
}

impl Process {
    pub(super) fn start(disk: &Disk) -> Self {
        Self { disk: disk.clone(), id: disk.state().new_id(), health: Arc::default() }
    }

    /// What to put in a writer's or a reader's options.
    pub fn volume(&self) -> Arc<dyn Volume> {
        match self.disk.state().rules {
            Rules::Unix => Arc::new(self.clone()),
            Rules::Windows => Arc::new(Detours(self.clone())),
        }
    }

    /// Plans one fault, in place of any that is still to come.
    pub fn inject(&self, fault: Fault, when: When) {
        self.health().planned = Some((fault, when));
    }

    /// Lets another program act just before this process's change number `call`, where the next is number 0.
    pub fn interrupt(&self, call: u32, act: impl FnOnce() + Send + 'static) {
        self.health().interlude = Some((call, Box::new(act)));
    }

    /// From now on, reads and writes are often short or interrupted.
    pub fn stutter(&self) {
        self.health().stutters = true;
    }

    pub fn kill(&self) {
        self.die(&mut self.disk.state());
    }

    pub fn is_dead(&self) -> bool {
        self.health().is_dead
    }

    /// How many injected faults its calls have met.
    pub fn faults_met(&self) -> u64 {
        self.health().faults_met
    }

    fn health(&self) -> MutexGuard<'_, Health> {
        self.health.lock().unwrap()
    }

    fn die(&self, state: &mut State) {
        self.health().is_dead = true;
        for file in state.files.values_mut() {
            file.lock.take_if(|(process, _)| *process == self.id);
            file.handles.retain(|(process, _), _| *process != self.id);
        }
    }

    fn state(&self) -> io::Result<MutexGuard<'_, State>> {
        if self.is_dead() { Err(io::Error::other("the process was killed")) } else { Ok(self.disk.state()) }
    }

    /// Makes a call that changes the disk. `apply` learns of the fault that the call meets, and does what is left of it.
    fn change(&self, is_sync: bool, apply: impl FnOnce(&mut State, Option<Fault>) -> io::Result<()>) -> io::Result<()> {
        let interlude = self.health().interlude.take();
        match interlude {
            Some((0, act)) => act(),
            Some((calls, act)) => self.health().interlude = Some((calls - 1, act)),
            None => {}
        }
        let mut state = self.state()?;
        let fault = self.health().fault_for_call(is_sync);
        let result = apply(&mut state, fault);
        state.note_change();
        match fault {
            None => result,
            Some(Fault::Io) => Err(bad_sector()),
            Some(Fault::NoSpace) => Err(io::ErrorKind::StorageFull.into()),
            Some(Fault::Kill) => {
                self.die(&mut state);
                Err(io::Error::other("the process was killed"))
            }
        }
    }

    /// Makes a call that happens whole or not at all.
    fn change_whole(&self, is_sync: bool, apply: impl FnOnce(&mut State) -> io::Result<()>) -> io::Result<()> {
        self.change(is_sync, |state, fault| if takes_effect(state, fault) { apply(state) } else { Ok(()) })
    }

    /// Makes each read that covers this offset fail, in any file.
    pub fn spoil_sector(&self, offset: u64) {
        self.health().unreadable_offset = Some(offset);
    }

    /// How many of `len` bytes a read or a write moves.
    fn transfer_len(&self, len: usize) -> io::Result<usize> {
        let mut state = self.state()?;
        match (self.health().stutters && len > 0).then(|| state.random.u8(..4)) {
            Some(0) => Err(io::ErrorKind::Interrupted.into()),
            Some(1) => Ok(state.random.usize(1..=len)),
            _ => Ok(len),
        }
    }

    fn move_name(&self, from: &Path, to: &Path, replaces: bool) -> io::Result<()> {
        self.change_whole(false, |state| {
            let inode = state.names.get(from).ok_or(io::ErrorKind::NotFound)?;
            if let Some(target) = state.names.get(to) {
                if !replaces {
                    return Err(already_exists());
                }
                if state.rules == Rules::Windows && !state.file(target).handles.is_empty() {
                    return Err(io::ErrorKind::PermissionDenied.into());
                }
            }
            state.names.change(Change { removed: Some(from.to_owned()), added: Some((to.to_owned(), inode)) });
            Ok(())
        })
    }
}

/// A process may die just before its call, or just after.
fn takes_effect(state: &mut State, fault: Option<Fault>) -> bool {
    fault.is_none_or(|fault| fault == Fault::Kill && state.random.bool())
}

impl Volume for Process {
    fn open(&self, path: &Path, mode: OpenMode) -> Result<Arc<dyn Device>, ErrorKind> {
        if matches!(mode, OpenMode::CreateNew(_)) {
            self.change_whole(false, |state| {
                if state.names.get(path).is_some() {
                    return Err(already_exists());
                }
                let inode = state.new_id();
                state.files.insert(inode, File::default());
                state.names.change(Change { removed: None, added: Some((path.to_owned(), inode)) });
                Ok(())
            })?;
        }
        let inode = self.identity(path)?.inode;
        let mut state = self.state()?;
        let failures_seen = state.file(inode).failed_syncs.into();
        let id = state.new_id();
        state.file(inode).handles.insert((self.id, id), false);
        Ok(Arc::new(Handle { process: self.clone(), id, inode, mode, failures_seen }))
    }

    fn identity(&self, path: &Path) -> io::Result<Identity> {
        Ok(Identity { device: 0, inode: self.state()?.names.get(path).ok_or(io::ErrorKind::NotFound)? })
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(path.to_owned())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.move_name(from, to, true)
    }

    fn rename_new(&self, from: &Path, to: &Path) -> io::Result<Moved> {
        self.move_name(from, to, false).map(|()| Moved::ByRename)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.change_whole(false, |state| {
            let inode = state.names.get(path).ok_or(io::ErrorKind::NotFound)?;
            if state.refuses_for_a_map(inode) {
                return Err(io::ErrorKind::PermissionDenied.into());
            }
            state.names.change(Change { removed: Some(path.to_owned()), added: None });
            Ok(())
        })
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<std::ffi::OsString>> {
        Ok(self.state()?.names.list(folder))
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        self.change_whole(true, |state| {
            state.names.sync(folder);
            Ok(())
        })
    }
}

struct Handle {
    process: Process,
    id: u64,
    inode: Inode,
    mode: OpenMode,
    /// As on Linux, a failed sync is reported once to each handle that was open at the time, and to no later one.
    failures_seen: AtomicU64,
}

impl Handle {
    fn ensure_writable(&self) -> io::Result<()> {
        if self.mode == OpenMode::Read { Err(io::ErrorKind::PermissionDenied.into()) } else { Ok(()) }
    }
}

impl Device for Handle {
    fn identity(&self) -> Identity {
        Identity { device: 0, inode: self.inode }
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.process.state()?.file(self.inode).cache.len() as u64)
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.ensure_writable()?;
        self.process.change_whole(false, |state| {
            if len < state.file(self.inode).cache.len() as u64 && state.refuses_for_a_map(self.inode) {
                return Err(io::ErrorKind::ResourceBusy.into());
            }
            state.file(self.inode).resize(len as usize);
            Ok(())
        })
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let len = self.process.transfer_len(buffer.len())?;
        if self.process.health().unreadable_offset.is_some_and(|bad| (offset..offset + len as u64).contains(&bad)) {
            return Err(bad_sector());
        }
        let mut state = self.process.state()?;
        let rest = state.file(self.inode).cache.get(offset as usize..).unwrap_or_default();
        let len = len.min(rest.len());
        buffer[..len].copy_from_slice(&rest[..len]);
        Ok(len)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.ensure_writable()?;
        let len = self.process.transfer_len(bytes.len())?;
        self.process.change(false, |state, fault| {
            let len = if takes_effect(state, fault) { len } else { state.random.usize(..=len) };
            state.file(self.inode).write(&bytes[..len], offset as usize);
            Ok(())
        })?;
        Ok(len)
    }

    fn sync(&self) -> io::Result<()> {
        self.process.change(true, |state, fault| {
            let (succeeds, mut random) = (takes_effect(state, fault), state.random.fork());
            let file = state.file(self.inode);
            if succeeds {
                file.sync();
            } else if fault != Some(Fault::Kill) {
                file.fail_sync(&mut random);
            }
            let is_news = self.failures_seen.swap(file.failed_syncs, Relaxed) != file.failed_syncs;
            if is_news { Err(bad_sector()) } else { Ok(()) }
        })
    }

    /// Never waits, since a test's processes take turns on one thread.
    fn try_lock(&self, _wait: bool) -> io::Result<bool> {
        let holder = (self.process.id, self.id);
        Ok(*self.process.state()?.file(self.inode).lock.get_or_insert(holder) == holder)
    }

    fn unlock(&self) -> io::Result<()> {
        self.process.state()?.file(self.inode).lock.take_if(|(_, handle)| *handle == self.id);
        Ok(())
    }

    /// The caller reads through this handle instead, and keeps it as long as it would have kept the map.
    fn map(&self, _len: u64) -> io::Result<Map> {
        self.process.state()?.file(self.inode).handles.insert((self.process.id, self.id), true);
        Err(io::ErrorKind::Unsupported.into())
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let _ = self.unlock();
        self.process.disk.state().file(self.inode).handles.remove(&(self.process.id, self.id));
    }
}
