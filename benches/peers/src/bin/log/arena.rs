//! A run's settings, and the folder of stores built from its corpus.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use peers::{Corpus, Digest, Samples, Table, interleave, timed};

use crate::stores::{Contestant, ReadAhead, Snapshot, View};

/// Written into a store's folder once the store is whole. Says which records it holds.
const STAMP: &str = "built-from";

pub struct Arena {
    pub corpus: Corpus,
    pub folder: PathBuf,
    pub contestants: Vec<Contestant>,
    pub rounds: usize,
    pub turn: Duration,
    pub cold_gets: usize,
    pub reload: bool,
}

impl Arena {
    pub fn table(&self, measure: &str, title: &str) -> Table {
        Table::new(measure, title, self.contestants.iter().map(|contestant| contestant.name()))
    }

    pub fn interleave<const FIGURES: usize>(
        &self,
        mut measure: impl FnMut(Contestant, usize) -> Result<[f64; FIGURES]>,
    ) -> Result<[Vec<Samples>; FIGURES]> {
        interleave(&mut self.contestants.clone(), self.rounds, |&mut contestant, round| {
            measure(contestant, round).with_context(|| contestant.name())
        })
    }

    pub fn store_folder(&self, contestant: Contestant) -> PathBuf {
        self.folder.join(contestant.name())
    }

    pub fn store_files(&self, contestant: Contestant) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for entry in fs::read_dir(self.store_folder(contestant))? {
            files.push(entry?.path());
        }
        files.retain(|path| !path.ends_with(STAMP));
        Ok(files)
    }

    pub fn store_bytes(&self, contestant: Contestant) -> Result<u64> {
        self.store_files(contestant)?.iter().map(|path| Ok(path.metadata()?.len())).sum()
    }

    pub fn open(&self, contestant: Contestant, read_ahead: ReadAhead) -> Result<Box<dyn Snapshot>> {
        contestant.open(&self.store_folder(contestant), read_ahead)
    }

    /// Builds a store anew, and gives the seconds from its creation to the end of its one commit.
    pub fn build(&self, contestant: Contestant) -> Result<f64> {
        self.discard(contestant)?;
        let folder = self.store_folder(contestant);
        create_folder(&folder)?;
        let (appender, seconds) = timed(|| {
            let mut appender = contestant.create(&folder)?;
            appender.commit(&self.corpus, 0..self.corpus.records())?;
            Ok(appender)
        })?;
        appender.close()?;
        fs::write(folder.join(STAMP), self.stamp())?;
        Ok(seconds)
    }

    pub fn build_missing(&self) -> Result<()> {
        let stamp = self.stamp();
        for &contestant in &self.contestants {
            if !fs::read_to_string(self.store_folder(contestant).join(STAMP)).is_ok_and(|found| found == stamp) {
                self.build(contestant).with_context(|| contestant.name())?;
            }
        }
        Ok(())
    }

    pub fn discard(&self, contestant: Contestant) -> Result<()> {
        let folder = self.store_folder(contestant);
        if folder.exists() {
            fs::remove_dir_all(&folder).with_context(|| format!("cannot remove {}", folder.display()))?;
        }
        Ok(())
    }

    /// Scans the whole store, checks what was read, and gives the seconds of the scan alone.
    pub fn timed_scan(&self, view: &mut dyn View) -> Result<f64> {
        let (digest, seconds) = timed(|| view.scan())?;
        ensure!(digest == self.whole_digest(), "a scan read other bytes than were stored");
        Ok(seconds)
    }

    fn whole_digest(&self) -> Digest {
        self.corpus.digest(0..self.corpus.records())
    }

    fn stamp(&self) -> String {
        format!("{} records, digest {:016x}\n", self.corpus.records(), self.whole_digest().0)
    }
}

/// Creates a folder and syncs it, so that no contestant's first sync pays for earlier deletions.
pub fn create_folder(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    Ok(fs::File::open(folder)?.sync_all()?)
}
