//! Merges sorted inputs with a tournament tree, and gives the newest entry of each key.

use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::ops::{Bound, RangeBounds};

use super::entries::{Entries, Entry, head};
use super::input::Input;
use crate::{Result, Writer};

struct Lane<'a> {
    input: Input<'a>,
    /// Empty once the input has ended.
    entries: Entries,
    position: usize,
    /// Whether the entry has lost a match to a newer one with its key. An outdated entry always does before it can
    /// win, so no key need be kept to recognise it.
    is_outdated: bool,
}

impl Lane<'_> {
    #[inline(always)]
    fn key(&self) -> Option<&[u8]> {
        (self.position < self.entries.len()).then(|| self.entries.keys.get(self.position))
    }

    #[inline(always)]
    fn step(&mut self, writer: Option<&mut Writer>) -> Result<()> {
        (self.position, self.is_outdated) = (self.position + 1, false);
        if self.position >= self.entries.len() {
            self.position = 0;
            self.input.fill(&mut self.entries, writer)?;
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Default)]
struct Player {
    head: u64,
    lane: usize,
}

/// Every method that takes a `writer` needs it only for runs that are not committed. After an error it is spent.
pub(super) struct Merge<'a> {
    lanes: Vec<Lane<'a>>,
    /// The loser of each match. Lane `n` enters at `(lanes + n) / 2`, and winners go from `n` to `n / 2`.
    losers: Vec<Player>,
    winner: usize,
    /// Whether the winner has been given out.
    is_taken: bool,
}

impl<'a> Merge<'a> {
    /// Merges `inputs`, the oldest first, from `start` on.
    pub fn new(inputs: Vec<Input<'a>>, start: Bound<&[u8]>, mut writer: Option<&mut Writer>) -> Result<Self> {
        let mut lanes = Vec::new();
        for mut input in inputs {
            input.seek(start, writer.as_deref_mut())?;
            let mut lane = Lane { input, entries: Entries::default(), position: 0, is_outdated: false };
            lane.step(writer.as_deref_mut())?;
            while lane.key().is_some_and(|key| !RangeBounds::<[u8]>::contains(&(start, Bound::Unbounded), key)) {
                lane.step(writer.as_deref_mut())?;
            }
            lanes.push(lane);
        }
        let mut merge = Self { losers: vec![Player::default(); lanes.len()], lanes, winner: 0, is_taken: false };
        if !merge.lanes.is_empty() {
            merge.winner = merge.play_below(1).lane;
        }
        Ok(merge)
    }

    fn play_below(&mut self, node: usize) -> Player {
        if let Some(lane) = node.checked_sub(self.lanes.len()) {
            return self.player(lane);
        }
        self.losers[node] = self.play_below(2 * node);
        let challenger = self.play_below(2 * node + 1);
        self.play(node, challenger)
    }

    #[inline(always)]
    fn player(&self, lane: usize) -> Player {
        Player { head: self.lanes[lane].key().map_or(u64::MAX, head), lane }
    }

    /// Leaves the loser at `node`, and returns the winner.
    #[inline(always)]
    fn play(&mut self, node: usize, challenger: Player) -> Player {
        let holder = self.losers[node];
        let holder_wins = if holder.head == challenger.head {
            self.wins_tie(holder.lane, challenger.lane)
        } else {
            holder.head < challenger.head
        };
        let pick = |this: Player, that: Player| Player {
            head: select_unpredictable(holder_wins, this.head, that.head),
            lane: select_unpredictable(holder_wins, this.lane, that.lane),
        };
        self.losers[node] = pick(challenger, holder);
        pick(holder, challenger)
    }

    #[inline(never)]
    fn wins_tie(&mut self, lane: usize, rival: usize) -> bool {
        let (Some(key), Some(rival_key)) = (self.lanes[lane].key(), self.lanes[rival].key()) else {
            return self.lanes[lane].key().is_some();
        };
        match key.cmp(rival_key) {
            Ordering::Equal => {
                self.lanes[lane.min(rival)].is_outdated = true;
                lane > rival
            }
            order => order.is_lt(),
        }
    }

    /// Moves to the next key, and says whether there is one.
    #[inline(always)]
    pub fn advance(&mut self, mut writer: Option<&mut Writer>) -> Result<bool> {
        loop {
            if std::mem::replace(&mut self.is_taken, true) && !self.lanes.is_empty() {
                self.lanes[self.winner].step(writer.as_deref_mut())?;
                if self.lanes.len() > 1 {
                    self.replay();
                }
            }
            match self.lanes.get(self.winner) {
                Some(lane) if lane.is_outdated => {}
                lane => return Ok(lane.is_some_and(|lane| lane.entries.len() > 0)),
            }
        }
    }

    #[inline(always)]
    fn replay(&mut self) {
        let (mut player, mut node) = (self.player(self.winner), (self.lanes.len() + self.winner) / 2);
        while node > 0 {
            player = self.play(node, player);
            node /= 2;
        }
        self.winner = player.lane;
    }

    /// The entry that [`Self::advance`] moved to.
    #[inline(always)]
    pub fn entry(&self) -> Entry<'_> {
        let lane = &self.lanes[self.winner];
        lane.entries.get(lane.position)
    }

    /// The input that [`Self::entry`] is from.
    #[inline]
    pub fn input(&self) -> &Input<'a> {
        &self.lanes[self.winner].input
    }
}
