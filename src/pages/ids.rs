//! The ids that are not allocated. They are the gaps between the table's keys, so no free list is stored.

use std::collections::BTreeMap;

/// Ids stay below this.
pub(super) const END: u64 = u64::MAX;

/// Free ids, as ranges that do not touch.
pub(super) struct FreeIds {
    /// Each range's start, by its end. The last ends at [`END`].
    starts: BTreeMap<u64, u64>,
}

impl FreeIds {
    pub fn all() -> Self {
        Self { starts: BTreeMap::from([(END, 0)]) }
    }

    /// The start and the end of the range that has `id`.
    fn range_of(&self, id: u64) -> Option<(u64, u64)> {
        let (&end, &start) = self.starts.range(id.checked_add(1)?..).next()?;
        (start <= id).then_some((start, end))
    }

    pub fn is_allocated(&self, id: u64) -> bool {
        id < END && self.range_of(id).is_none()
    }

    pub fn lowest(&self) -> u64 {
        self.starts.first_key_value().map_or(END, |(_, &start)| start)
    }

    /// One more than the highest allocated id.
    pub fn allocated_end(&self) -> u64 {
        self.starts.get(&END).map_or(END, |&start| start)
    }

    /// Allocates `id` if it is free, and frees it if not. It must be below [`END`].
    pub fn toggle(&mut self, id: u64) {
        let Some((start, end)) = self.range_of(id) else {
            let start = self.starts.remove(&id).unwrap_or(id);
            self.starts.insert(self.range_of(id + 1).map_or(id + 1, |(_, end)| end), start);
            return;
        };
        if id + 1 < end {
            self.starts.insert(end, id + 1);
        } else {
            self.starts.remove(&end);
        }
        if start < id {
            self.starts.insert(id, start);
        }
    }
}
