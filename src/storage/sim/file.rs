//! One file's bytes: as the page cache shows them, and as they may be on the disk.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;

const SECTOR_BYTES: usize = 512;

#[derive(Clone)]
enum Change {
    /// A write to `written`. `sectors` is what the cache then held in the sectors that it touched.
    Write {
        written: Range<usize>,
        sectors: Arc<[u8]>,
    },
    Resize(usize),
}

/// The durable bytes, and the changes since, any part of which may have reached the disk.
#[derive(Clone, Default)]
pub(super) struct Platter {
    bytes: Arc<Vec<u8>>,
    unsynced: Vec<Change>,
}

fn sector_start(offset: usize) -> usize {
    offset - offset % SECTOR_BYTES
}

fn room(bytes: &mut Vec<u8>, span: Range<usize>) -> &mut [u8] {
    if bytes.len() < span.end {
        bytes.resize(span.end, 0);
    }
    &mut bytes[span]
}

impl Platter {
    pub fn is_certain(&self) -> bool {
        self.unsynced.is_empty()
    }

    /// Each sector of each write lands, is dropped, is torn or is filled with noise, whatever became of the others.
    pub fn after_power_cut(&self, random: &mut Rng) -> Vec<u8> {
        // Even odds alone would hardly ever give a large write that lacks just one sector.
        let landing_odds = [0.1, 0.5, 0.5, 0.8, 0.95][random.usize(..5)];
        let tearing_odds = [0.0, 0.3, 0.9][random.usize(..3)];
        let mut bytes = Vec::clone(&self.bytes);
        let mut shortest = bytes.len();
        for change in &self.unsynced {
            match change {
                Change::Resize(len) if random.f32() < landing_odds => {
                    bytes.resize(*len, 0);
                    shortest = shortest.min(*len);
                }
                Change::Resize(_) => {}
                Change::Write { written, sectors } => {
                    for (start, sector) in
                        (sector_start(written.start)..).step_by(SECTOR_BYTES).zip(sectors.chunks(SECTOR_BYTES))
                    {
                        let span = start..start + sector.len();
                        if random.f32() < landing_odds {
                            room(&mut bytes, span).copy_from_slice(sector);
                        } else if random.f32() < tearing_odds {
                            let span = span.start.max(written.start)..span.end.min(written.end);
                            tear(room(&mut bytes, span.clone()), &sector[span.start - start..span.end - start], random);
                        }
                    }
                }
            }
        }
        if random.u8(..4) == 0 {
            // The length lags behind the data.
            bytes.truncate(random.usize(shortest..=bytes.len()));
        }
        bytes
    }
}

fn tear(old: &mut [u8], new: &[u8], random: &mut Rng) {
    let cut = random.usize(..=new.len());
    match random.u8(..3) {
        0 => old[..cut].copy_from_slice(&new[..cut]),
        1 => old[cut..].copy_from_slice(&new[cut..]),
        _ => random.fill(old),
    }
}

#[derive(Default)]
pub(super) struct File {
    pub cache: Vec<u8>,
    pub platter: Platter,
    pub failed_syncs: u64,
    /// The process and the handle that hold the writer's lock.
    pub lock: Option<(u64, u64)>,
    /// The open handles, with their processes, and whether each has asked for a map.
    pub handles: BTreeMap<(u64, u64), bool>,
}

impl File {
    pub fn holding(bytes: Vec<u8>) -> Self {
        Self {
            cache: bytes.clone(),
            platter: Platter { bytes: Arc::new(bytes), unsynced: Vec::new() },
            ..Self::default()
        }
    }

    pub fn write(&mut self, bytes: &[u8], offset: usize) {
        if bytes.is_empty() {
            return;
        }
        let written = offset..offset + bytes.len();
        room(&mut self.cache, written.clone()).copy_from_slice(bytes);
        let sectors = sector_start(offset)..written.end.next_multiple_of(SECTOR_BYTES).min(self.cache.len());
        self.platter.unsynced.push(Change::Write { written, sectors: self.cache[sectors].into() });
    }

    pub fn resize(&mut self, len: usize) {
        self.cache.resize(len, 0);
        self.platter.unsynced.push(Change::Resize(len));
    }

    pub fn sync(&mut self) {
        let bytes = Arc::make_mut(&mut self.platter.bytes);
        for change in self.platter.unsynced.drain(..) {
            match change {
                Change::Resize(len) => bytes.resize(len, 0),
                Change::Write { written, sectors } => {
                    let start = sector_start(written.start);
                    room(bytes, start..start + sectors.len()).copy_from_slice(&sectors);
                }
            }
        }
        bytes.resize(self.cache.len(), 0);
    }

    /// As Linux does it: the pages count as clean, so those that were not written stay visible and never will be.
    pub fn fail_sync(&mut self, random: &mut Rng) {
        if random.bool() {
            self.platter.bytes = Arc::new(self.platter.after_power_cut(random));
        }
        self.platter.unsynced = vec![Change::Resize(self.cache.len())];
        self.failed_syncs += 1;
    }

    pub fn evict(&mut self, random: &mut Rng) {
        for (start, cached) in (0..).step_by(SECTOR_BYTES).zip(self.cache.chunks_mut(SECTOR_BYTES)) {
            let is_dirty = self.platter.unsynced.iter().any(|change| match change {
                Change::Write { written, .. } => written.start < start + SECTOR_BYTES && start < written.end,
                Change::Resize(len) => *len < start + cached.len(),
            });
            if !is_dirty && random.bool() {
                let stored = self.platter.bytes.get(start..).unwrap_or_default();
                let len = stored.len().min(cached.len());
                cached[..len].copy_from_slice(&stored[..len]);
                cached[len..].fill(0);
            }
        }
    }
}
