//! Requests that memory cannot answer: the disk, then the further tiers, then a loader.

use std::sync::Arc;

use super::region::Region;
use super::shard::Load;
use super::stats::Outcome;
use super::tier::Tiers;
use super::{EntryOptions, Key};

/// The right to store a key's value, until a put, a removal or a clear takes it away.
struct Claim<'a, K: Key, V: Clone + Send + Sync + 'static> {
    region: &'a Region<K, V>,
    key: &'a K,
    load: &'a Load<V>,
}

impl<K: Key, V: Clone + Send + Sync + 'static> Drop for Claim<'_, K, V> {
    fn drop(&mut self) {
        let mut state = self.region.shard(self.key).state.write();
        if state.lists(self.key, self.load) {
            state.loads.remove(self.key);
        }
    }
}

/// Answers one request, and counts it. The result is `None` only without a loader.
pub(super) fn get<K: Key, V: Clone + Send + Sync + 'static, E>(
    region: &Region<K, V>,
    tiers: Option<&Tiers<K, V>>,
    key: &K,
    loader: Option<impl FnOnce() -> Result<V, E>>,
) -> Result<Option<V>, E> {
    let (shard, mut miss) = (region.shard(key), Outcome::Absent);
    loop {
        let (outcome, value) = region.get(key);
        let (None, Some(tiers)) = (&value, tiers.filter(|tiers| loader.is_some() || !tiers.is_empty())) else {
            shard.counts.add(outcome);
            return Ok(value);
        };
        miss = miss.max(outcome);
        let load = Load::default();
        let mut result = load.lock();
        let mut state = shard.state.write();
        if state.terms(key).is_some() {
            continue;
        }
        let listed = Arc::clone(state.loads.entry(key.clone()).or_insert_with(|| Arc::clone(&load)));
        drop(state);
        // A plain request does not wait for somebody's loader. It asks the tiers, and keeps nothing.
        if !Arc::ptr_eq(&listed, &load) && loader.is_some() {
            let Some(value) = listed.lock().clone() else { continue };
            shard.counts.add(miss);
            return Ok(Some(value));
        }
        let _claim = Claim { region, key, load: &load };
        match tiers.get(key) {
            Ok(entry) => {
                shard.counts.add(Outcome::TierHit);
                *result = Some(entry.value.clone());
                let mut state = shard.state.write();
                if state.lists(key, &load) && !region.common.queue.is_full() {
                    state.put(&region.common, key.clone(), entry, None);
                }
            }
            Err(outcome) => {
                shard.counts.add(miss.max(outcome));
                let Some(loader) = loader else { return Ok(None) };
                tiers.reserve(key);
                let value = result.insert(loader()?).clone();
                if let Err(error) = store(region, tiers, key, value, &load) {
                    region.common.events.fail(error);
                }
            }
        }
        return Ok(result.clone());
    }
}

fn store<K: Key, V: Clone + Send + Sync + 'static>(
    region: &Region<K, V>,
    tiers: &Tiers<K, V>,
    key: &K,
    value: V,
    load: &Load<V>,
) -> crate::Result<()> {
    let entry = region.new_entry(key, value, &EntryOptions::default());
    let (encoded, terms) = (region.encode(key, &entry, !tiers.is_empty())?, entry.terms.clone());
    let (stripe, first_round) = (tiers.lock(key), region.before_put());
    if region.put(key.clone(), entry, encoded.as_ref(), Some(load))
        && let Some(encoded) = &encoded
    {
        tiers.put(encoded, &terms, true);
    }
    drop(stripe);
    region.settle(first_round)
}
