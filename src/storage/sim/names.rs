//! Which file each path names: as processes see it, and as it may be on the disk.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};

use fastrand::Rng;

pub(super) type Inode = u64;
type Table = BTreeMap<PathBuf, Inode>;

/// The disk has no drives, but on Windows an absolute path starts with one.
fn without_drive(path: &Path) -> &Path {
    let mut parts = path.components();
    if matches!(parts.next(), Some(Component::Prefix(_))) { parts.as_path() } else { path }
}

/// A creation, a removal or, with both parts, a rename within one folder.
#[derive(Clone)]
pub(super) struct Change {
    pub removed: Option<PathBuf>,
    pub added: Option<(PathBuf, Inode)>,
}

impl Change {
    fn apply(&self, table: &mut Table) {
        if let Some(path) = &self.removed {
            table.remove(path);
        }
        table.extend(self.added.clone());
    }

    fn folder(&self) -> Option<&Path> {
        self.removed.as_ref().or(self.added.as_ref().map(|(path, _)| path))?.parent()
    }
}

#[derive(Clone, Default)]
pub(super) struct DurableNames {
    table: Table,
    unsynced: Vec<Change>,
}

impl DurableNames {
    pub fn is_certain(&self) -> bool {
        self.unsynced.is_empty()
    }

    /// Every file that may have a name after a power cut.
    pub fn inodes(&self) -> impl Iterator<Item = Inode> {
        let added = self.unsynced.iter().filter_map(|change| change.added.as_ref());
        self.table.values().copied().chain(added.map(|(_, inode)| *inode))
    }

    /// Each change lands whole or not at all, whatever became of the others.
    pub fn after_power_cut(&self, random: &mut Rng) -> Names {
        let mut table = self.table.clone();
        self.unsynced.iter().filter(|_| random.bool()).for_each(|change| change.apply(&mut table));
        Names { visible: table.clone(), durable: Self { table, unsynced: Vec::new() } }
    }
}

#[derive(Default)]
pub(super) struct Names {
    visible: Table,
    pub durable: DurableNames,
}

impl Names {
    pub fn get(&self, path: &Path) -> Option<Inode> {
        self.visible.get(without_drive(path)).copied()
    }

    pub fn list(&self, folder: &Path) -> Vec<OsString> {
        let paths = self.visible.keys().filter(|path| path.parent() == Some(without_drive(folder)));
        paths.filter_map(|path| path.file_name().map(OsString::from)).collect()
    }

    pub fn change(&mut self, Change { removed, added }: Change) {
        let key = |path: PathBuf| without_drive(&path).to_owned();
        let change = Change { removed: removed.map(key), added: added.map(|(path, inode)| (key(path), inode)) };
        change.apply(&mut self.visible);
        self.durable.unsynced.push(change);
    }

    pub fn sync(&mut self, folder: &Path) {
        let DurableNames { table, unsynced } = &mut self.durable;
        unsynced
            .extract_if(.., |change| change.folder() == Some(without_drive(folder)))
            .for_each(|change| change.apply(table));
    }
}
