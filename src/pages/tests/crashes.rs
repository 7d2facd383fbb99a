//! The table's crash tests, run on pages. Half of the files are so full that commits are made by compaction.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;

use crate::pages::PageFile;
use crate::pages::layout::file_bytes_for;
use crate::storage::Volume;
use crate::storage::sim::Rules;
use crate::table::tests::crashes::{PATH, Subject, cut_the_power_everywhere, fail_a_call_anywhere, noise, on_volume};
use crate::{Durability, Result};

const PAGE_BYTES: usize = 8192;
const MAX_PAGES: usize = 20;

impl Subject for PageFile {
    /// The root and the pages.
    type Contents = (Option<u64>, BTreeMap<u64, Vec<u8>>);

    fn open(volume: Arc<dyn Volume>, durability: Durability, seed: u64) -> Result<Self> {
        let mut options = PageFile::options().page_bytes(PAGE_BYTES).durability(durability);
        if seed.is_multiple_of(2) {
            options = options.max_file_bytes(file_bytes_for(MAX_PAGES as u64, PAGE_BYTES));
        }
        options.table = on_volume(options.table, volume);
        let mut file = options.open(PATH)?;
        if seed.is_multiple_of(4) {
            file.preallocate()?;
        }
        Ok(file)
    }

    fn transact(&mut self, (root, pages): &mut Self::Contents, random: &mut Rng) -> Result<()> {
        let mut transaction = self.begin_write();
        for id in transaction.allocate_many(random.usize(..=MAX_PAGES - pages.len()))? {
            pages.insert(id, vec![0; PAGE_BYTES]);
        }
        for id in pages.keys().copied().collect::<Vec<_>>() {
            match random.u8(..8) {
                0 => {
                    transaction.free(id)?;
                    pages.remove(&id);
                }
                1 => {}
                _ => {
                    pages.insert(id, noise(PAGE_BYTES, random));
                    transaction.write(id, &pages[&id])?;
                }
            }
        }
        *root = random.choice(pages.keys().copied());
        transaction.set_root(*root)?;
        transaction.commit().map(drop)
    }

    fn contents(&self) -> Self::Contents {
        self.verify().unwrap();
        let snapshot = self.begin_read();
        let ids = (0..MAX_PAGES as u64).filter(|&id| self.free.is_allocated(id));
        (snapshot.root(), ids.map(|id| (id, snapshot.read(id).unwrap().to_vec())).collect())
    }

    fn compactions(&self) -> u64 {
        Subject::compactions(&self.table)
    }
}

#[test]
fn a_power_cut_loses_no_commit() {
    cut_the_power_everywhere::<PageFile>(Rules::Unix, 6);
}

#[test]
fn a_kill_or_a_failed_call_loses_no_commit() {
    fail_a_call_anywhere::<PageFile>(Rules::Unix, 90);
}

#[test]
fn no_crash_loses_a_commit_under_windows_refusals() {
    cut_the_power_everywhere::<PageFile>(Rules::Windows, 4);
    fail_a_call_anywhere::<PageFile>(Rules::Windows, 45);
}
