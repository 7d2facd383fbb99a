//! The operations on a region, with or without its further tiers.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::fmt::{self, Display};
use std::hash::Hash;

use super::region::Region;
use super::tier::Tiers;
use super::{EntryOptions, Key, load};
use crate::{ErrorKind, Result};

/// A cache's memory and disk alone, from [`Cache::local`](super::Cache::local). Each method is like the cache's own,
/// but neither asks nor tells the further tiers. So once a local value has gone, theirs shows again.
pub struct Local<'a, K, V> {
    pub(super) region: &'a Region<K, V>,
    /// Only the cache's own operations have these.
    pub(super) tiers: Option<&'a Tiers<K, V>>,
}

impl<K: Key, V: Clone + Send + Sync + 'static> Local<'_, K, V> {
    /// The value of `key`.
    #[inline]
    pub fn get<Q: Hash + Eq + ToOwned<Owned = K> + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.region.get_from_memory(key).or_else(|| self.get_slowly(&key.to_owned()))
    }

    #[inline(never)]
    fn get_slowly(&self, key: &K) -> Option<V> {
        let Ok(value) = load::get(self.region, self.tiers, key, None::<fn() -> Result<V, Infallible>>);
        value
    }

    /// The values of these keys, in the order asked.
    pub fn get_many<'k, Q>(&self, keys: impl IntoIterator<Item = &'k Q>) -> Vec<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized + 'k,
    {
        keys.into_iter().map(|key| self.get(key)).collect()
    }

    /// The entries whose keys, as displayed, contain a match of a regular expression.
    pub fn get_matching(&self, pattern: &str) -> Result<Vec<(K, V)>>
    where
        K: Display,
    {
        let pattern = regex_lite::Regex::new(pattern).map_err(|error| {
            self.region.error("search", ErrorKind::InvalidArgument(format!("the pattern {pattern:?} is bad: {error}")))
        })?;
        let matching = self.keys().into_iter().filter(|key| pattern.is_match(&key.to_string()));
        Ok(matching.filter_map(|key| self.get(&key).map(|value| (key, value))).collect())
    }

    /// The keys of the entries that have not expired, in no order.
    pub fn keys(&self) -> Vec<K> {
        let mut keys = self.region.keys();
        keys.extend(self.tiers.into_iter().flat_map(Tiers::keys));
        keys.into_iter().collect()
    }

    /// Sets the value of `key`.
    pub fn put(&self, key: K, value: V) -> Result<()> {
        self.put_with(key, value, &EntryOptions::default())
    }

    /// Sets the value of `key`, on terms of its own.
    pub fn put_with(&self, key: K, value: V, options: &EntryOptions<K>) -> Result<()> {
        let (region, tiers) = (self.region, self.tiers.filter(|tiers| !tiers.is_empty()));
        let entry = region.new_entry(&key, value, options);
        let encoded = region.encode(&key, &entry, tiers.is_some())?;
        let first_round = region.before_put();
        if let Some(tiers) = tiers {
            // The local step comes first, so that an invalidation by a later change elsewhere finds it done.
            let (_stripe, terms) = (tiers.lock(&key), entry.terms.clone());
            region.put(key.clone(), entry, encoded.as_ref(), None);
            match &encoded {
                Some(encoded) => tiers.put(encoded, &terms, false),
                None => tiers.remove(&key),
            }
        } else {
            region.put(key, entry, encoded.as_ref(), None);
        }
        region.settle(first_round)
    }

    /// Removes `key`, if it is there.
    pub fn remove<Q: ToOwned<Owned = K> + ?Sized>(&self, key: &Q) -> Result<()>
    where
        K: Borrow<Q>,
    {
        let key = key.to_owned();
        let stripe = self.tiers.and_then(|tiers| tiers.lock(&key));
        let is_in_file = self.region.remove(&key);
        self.tiers.inspect(|tiers| tiers.remove(&key));
        drop(stripe);
        if is_in_file { self.region.commit("remove from") } else { Ok(()) }
    }

    /// Removes every entry.
    pub fn clear(&self) -> Result<()> {
        let stripes = self.tiers.map(Tiers::lock_all);
        self.region.clear();
        self.tiers.inspect(|tiers| tiers.clear());
        drop(stripes);
        self.region.commit("clear")
    }
}

impl<K, V> fmt::Debug for Local<'_, K, V> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Local").field("region", &self.region.name).finish_non_exhaustive()
    }
}
