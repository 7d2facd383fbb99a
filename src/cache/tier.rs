//! Tiers below the disk, which other instances may share.

use std::fmt;
use std::hash::BuildHasher;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use super::region::{Encoded, Region};
use super::shard::Entry;
use super::stats::Outcome;
use super::terms::{Terms, Times};
use super::{Key, key};
use crate::{ErrorKind, Result};

const STRIPES: usize = 64;

/// A further place for entries, below memory and disk. It sees them only as bytes.
///
/// Every put, removal and clear goes to each tier, on the caller's thread, and a request that memory and disk cannot
/// answer asks the tiers in order. The cache makes one change at a time to any key.
///
/// An error never fails the caller: the [observer](super::CacheOptions::observer) hears of the first in a row. So after
/// a failed change, it is for the tier to see that it never returns the older value.
///
/// ```
/// use std::{collections::HashMap, io, sync::Mutex, time::Duration};
/// use capturefile::cache::{Cache, Tier};
///
/// #[derive(Default)]
/// struct Attic(Mutex<HashMap<Vec<u8>, Vec<u8>>>);
///
/// impl Tier for Attic {
///     fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
///         Ok(self.0.lock().unwrap().get(key).cloned())
///     }
///     fn put(&self, key: &[u8], value: &[u8], _: Option<Duration>) -> io::Result<()> {
///         Ok(drop(self.0.lock().unwrap().insert(key.to_vec(), value.to_vec())))
///     }
///     fn remove(&self, key: &[u8]) -> io::Result<()> {
///         Ok(drop(self.0.lock().unwrap().remove(key)))
///     }
///     fn clear(&self) -> io::Result<()> {
///         Ok(self.0.lock().unwrap().clear())
///     }
///     fn keys(&self) -> io::Result<Vec<Vec<u8>>> {
///         Ok(self.0.lock().unwrap().keys().cloned().collect())
///     }
/// }
///
/// let cache = Cache::options().tier(Attic::default()).in_memory()?;
/// cache.put(1, 'a')?;
/// cache.local().clear()?;
/// assert_eq!((cache.local().get(&1), cache.get(&1)), (None, Some('a')));
/// # Ok::<(), capturefile::Error>(())
/// ```
pub trait Tier: Send + Sync + 'static {
    /// Called once, before anything else. A shared tier keeps `local`, to drop what other instances change. An error
    /// here does fail the opening.
    fn attach(&mut self, region: &str, local: Invalidator) -> io::Result<()> {
        let _ = (region, local);
        Ok(())
    }

    /// The value of `key`.
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>>;

    /// Sets the value of `key`. After `life` the cache will refuse it, so the tier may as well drop it.
    fn put(&self, key: &[u8], value: &[u8], life: Option<Duration>) -> io::Result<()>;

    /// Removes `key`, if it is there.
    fn remove(&self, key: &[u8]) -> io::Result<()>;

    /// Removes all the region's keys.
    fn clear(&self) -> io::Result<()>;

    /// All the region's keys.
    fn keys(&self) -> io::Result<Vec<Vec<u8>>>;

    /// Says that a loader is about to run for `key`.
    fn reserve(&self, key: &[u8]) -> io::Result<()> {
        let _ = key;
        Ok(())
    }

    /// Puts what a loader returned. A shared tier should do nothing if another instance has changed the key since
    /// [`reserve`](Self::reserve).
    fn fill(&self, key: &[u8], value: &[u8], life: Option<Duration>) -> io::Result<()> {
        self.put(key, value, life)
    }
}

/// Lets a [`Tier`] drop entries from its cache's memory and disk, and keeps loads under way from storing them. It does
/// not reach other tiers, never waits for the disk, and does nothing once the cache is closed.
#[derive(Clone)]
pub struct Invalidator(Weak<dyn Invalidate>);

impl Invalidator {
    /// Drops one entry.
    pub fn remove(&self, key: &[u8]) {
        if let Some(region) = self.0.upgrade() {
            region.invalidate(Some(key));
        }
    }

    /// Drops them all.
    pub fn clear(&self) {
        if let Some(region) = self.0.upgrade() {
            region.invalidate(None);
        }
    }
}

impl fmt::Debug for Invalidator {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Invalidator").finish_non_exhaustive()
    }
}

trait Invalidate: Send + Sync {
    fn invalidate(&self, key: Option<&[u8]>);
}

impl<K: Key, V: Clone + Send + Sync + 'static> Invalidate for Region<K, V> {
    fn invalidate(&self, key: Option<&[u8]>) {
        match key.map(key::decode) {
            Some(Some(key)) => drop(self.remove(&key)),
            Some(None) => {}
            None => self.clear(),
        }
    }
}

/// A region's further tiers. They hold each value after its entry's times.
pub(super) struct Tiers<K, V> {
    region: Arc<Region<K, V>>,
    /// With each, whether its last call failed.
    tiers: Vec<(Box<dyn Tier>, AtomicBool)>,
    stripes: [Mutex<()>; STRIPES],
}

impl<K: Key, V: Clone + Send + Sync + 'static> Tiers<K, V> {
    pub fn attach(region: &Arc<Region<K, V>>, tiers: Vec<Box<dyn Tier>>) -> Result<Self> {
        let tiers = tiers.into_iter().map(|mut tier| {
            let attached = tier.attach(&region.name, Invalidator(Arc::downgrade(region) as _));
            attached.map(|()| (tier, false.into())).map_err(|error| region.error("open", ErrorKind::Tier(error)))
        });
        let stripes = std::array::from_fn(|_| Mutex::new(()));
        Ok(Self { region: Arc::clone(region), tiers: tiers.collect::<Result<_>>()?, stripes })
    }

    pub fn is_empty(&self) -> bool {
        self.tiers.is_empty()
    }

    /// Held from a change's local step until the tiers have it. Otherwise two changes could reach them in the wrong
    /// order, or a request in between could bring the older value back from them.
    pub fn lock(&self, key: &K) -> Option<MutexGuard<'_, ()>> {
        (!self.is_empty()).then(|| self.stripes[self.region.hasher.hash_one(key) as usize % STRIPES].lock())
    }

    pub fn lock_all(&self) -> Vec<MutexGuard<'_, ()>> {
        self.stripes.iter().map(Mutex::lock).collect()
    }

    /// Calls each tier as the iterator is advanced, and skips those that fail.
    fn ask<T>(&self, call: impl Fn(&dyn Tier) -> io::Result<T>) -> impl Iterator<Item = T> {
        self.tiers.iter().filter_map(move |(tier, is_failing)| {
            let outcome = call(&**tier);
            let was_failing = is_failing.swap(outcome.is_err(), Relaxed);
            let report = |error| self.region.common.events.fail(self.region.error("share", ErrorKind::Tier(error)));
            outcome.map_err(|error| (!was_failing).then(|| report(error))).ok()
        })
    }

    /// A key that cannot be serialized cannot be in them.
    fn ask_about(&self, key: &K, call: impl Fn(&dyn Tier, &[u8]) -> io::Result<()>) {
        if !self.is_empty()
            && let Ok(key) = key::encode(key)
        {
            self.ask(|tier| call(tier, &key)).for_each(drop);
        }
    }

    /// The first live entry that a tier has, or why there is none.
    pub fn get(&self, key: &K) -> Result<Entry<K, V>, Outcome> {
        let (region, mut miss) = (&*self.region, Outcome::Absent);
        // The lock is only passed through: a later change overtakes the load that this is part of.
        let encoded = self.lock(key).and_then(|_| key::encode(key).ok()).ok_or(miss)?;
        for bytes in self.ask(|tier| tier.get(&encoded)).flatten() {
            let parts = postcard::take_from_bytes::<Times>(&bytes).map_err(ErrorKind::serialization);
            match parts.and_then(|(times, value)| Ok((times, region.serializer.deserialize(&encoded, value)?))) {
                Ok((times, value)) => {
                    let terms = Terms::from_times(times);
                    if terms.try_use(|| region.now()) {
                        return Ok(region.entry(key, value, terms));
                    }
                    miss = Outcome::Expired;
                }
                Err(kind) => {
                    region.common.events.fail(region.error("read a further tier of", kind));
                    miss = Outcome::Damaged;
                }
            }
        }
        Err(miss)
    }

    pub fn put(&self, encoded: &Encoded, terms: &Terms<K>, is_loaded: bool) {
        if self.is_empty() {
            return;
        }
        let mut bytes = postcard::to_allocvec(&terms.times()).expect("numbers always serialize");
        bytes.extend_from_slice(&encoded.value);
        let life = terms.deadline().map(|(at, _)| Duration::from_nanos(at.saturating_sub(self.region.now())));
        let key = &encoded.key;
        self.ask(|tier| if is_loaded { tier.fill(key, &bytes, life) } else { tier.put(key, &bytes, life) })
            .for_each(drop);
    }

    pub fn reserve(&self, key: &K) {
        self.ask_about(key, |tier, key| tier.reserve(key));
    }

    pub fn remove(&self, key: &K) {
        self.ask_about(key, |tier, key| tier.remove(key));
    }

    pub fn clear(&self) {
        self.ask(|tier| tier.clear()).for_each(drop);
    }

    pub fn keys(&self) -> impl Iterator<Item = K> {
        self.ask(|tier| tier.keys()).flatten().filter_map(|key| key::decode(&key))
    }
}
