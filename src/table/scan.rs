//! Reading a range of keys in order.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::{Bound, RangeBounds};

use super::entries::{Kind, compare};
use super::input::Input;
use super::merge::Merge;
use super::records::Records;
use crate::{Record, Result, Writer};

pub(super) type Bounds = (Bound<Vec<u8>>, Bound<Vec<u8>>);

pub(super) const ALL_KEYS: Bounds = (Bound::Unbounded, Bound::Unbounded);

pub(super) fn bounds_of<K: AsRef<[u8]>>(keys: impl RangeBounds<K>) -> Bounds {
    let owned = |key: &K| key.as_ref().to_vec();
    (keys.start_bound().map(owned), keys.end_bound().map(owned))
}

pub(super) fn bounds_of_prefix(prefix: &[u8]) -> Bounds {
    let end =
        prefix.iter().rposition(|&byte| byte < u8::MAX).map(|last| [&prefix[..last], &[prefix[last] + 1]].concat());
    (Bound::Included(prefix.to_vec()), end.map_or(Bound::Unbounded, Bound::Excluded))
}

/// Keys and their values, in the order of the keys' bytes. It ends after its first error.
///
/// [`next_entry`](Self::next_entry) lends each pair, which is fastest. As an [`Iterator`], a scan copies them. One
/// made by a [`TableReader`](super::TableReader) keeps its snapshot and borrows nothing.
pub struct Scan<'a> {
    /// The runs, until the first step makes a merge of them.
    inputs: Vec<Input<'static>>,
    merge: Option<Merge<'static>>,
    bounds: Bounds,
    writer: Option<&'a mut Writer>,
    outside: Option<Record>,
    has_ended: bool,
}

impl<'a> Scan<'a> {
    pub(super) fn new(inputs: Vec<Input<'static>>, bounds: Bounds, writer: Option<&'a mut Writer>) -> Self {
        Self { inputs, merge: None, bounds, writer, outside: None, has_ended: false }
    }

    /// The next key and its value, or `None` at the end.
    #[inline]
    pub fn next_entry(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        let (true, Some(merge)) = (self.advance()?, &self.merge) else { return Ok(None) };
        let entry = merge.entry();
        if entry.kind == Kind::Outside
            && let Some((reference, committed)) = entry.reference().zip(merge.input().log())
        {
            let value = Records { committed, writer: self.writer.as_deref_mut() }.outside(reference);
            return Ok(Some((entry.key, self.outside.insert(value.inspect_err(|_| self.has_ended = true)?))));
        }
        Ok(Some((entry.key, entry.stored)))
    }

    /// The next key and the length of its value, or `None` at the end. Long values are not read.
    #[inline]
    pub fn next_key(&mut self) -> Result<Option<(&[u8], u64)>> {
        let (true, Some(merge)) = (self.advance()?, &self.merge) else { return Ok(None) };
        let entry = merge.entry();
        Ok(Some((entry.key, entry.data_bytes() - entry.key.len() as u64)))
    }

    #[cold]
    fn start(&mut self) -> Result<Merge<'static>> {
        let start = self.bounds.0.as_ref().map(Vec::as_slice);
        Merge::new(std::mem::take(&mut self.inputs), start, self.writer.as_deref_mut())
    }

    #[inline(always)]
    fn advance(&mut self) -> Result<bool> {
        if std::mem::replace(&mut self.has_ended, true) {
            return Ok(false);
        }
        if self.merge.is_none() {
            self.merge = Some(self.start()?);
        }
        while let Some(merge) = &mut self.merge
            && merge.advance(self.writer.as_deref_mut())?
        {
            match &self.bounds.1 {
                Bound::Included(last) if compare(merge.entry().key, last).is_gt() => break,
                Bound::Excluded(end) if compare(merge.entry().key, end).is_ge() => break,
                _ if merge.entry().kind == Kind::Deleted => {}
                _ => {
                    self.has_ended = false;
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// How many keys are left, and the length of them and their values.
    pub(super) fn measure(mut self) -> Result<(u64, u64)> {
        let (mut keys, mut bytes) = (0, 0u64);
        while let Some((key, value_len)) = self.next_key()? {
            (keys, bytes) = (keys + 1, bytes.saturating_add(key.len() as u64 + value_len));
        }
        Ok((keys, bytes))
    }
}

impl Iterator for Scan<'_> {
    type Item = Result<(Vec<u8>, Vec<u8>)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_entry().map(|entry| entry.map(|(key, value)| (key.to_vec(), value.to_vec()))).transpose()
    }
}

impl FusedIterator for Scan<'_> {}

impl fmt::Debug for Scan<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Scan").field("bounds", &self.bounds).finish_non_exhaustive()
    }
}
