//! A counting sort.

pub(super) struct Buckets<T> {
    items: Vec<T>,
    /// Where each bucket starts, and then where the last ends.
    bounds: Vec<u32>,
}

impl<T: Copy + Default> Buckets<T> {
    /// Each item comes with its bucket, which is below `count`.
    pub fn new(items: impl ExactSizeIterator<Item = (usize, T)> + Clone, count: usize) -> Self {
        // Each bound is kept one place further on, until its bucket's items have moved it to the bucket's end.
        let mut buckets = Self { items: vec![T::default(); items.len()], bounds: vec![0; count + 2] };
        items.clone().for_each(|(bucket, _)| buckets.bounds[bucket + 2] += 1);
        (2..count + 2).for_each(|bucket| buckets.bounds[bucket] += buckets.bounds[bucket - 1]);
        for (bucket, item) in items {
            buckets.items[buckets.bounds[bucket + 1] as usize] = item;
            buckets.bounds[bucket + 1] += 1;
        }
        buckets.bounds.pop();
        buckets
    }

    pub fn iter(&self) -> impl Iterator<Item = &[T]> {
        self.bounds.array_windows().map(|&[start, end]| &self.items[start as usize..end as usize])
    }
}
