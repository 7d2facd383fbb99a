//! A counting sort.

pub(super) struct Buckets<T> {
    items: Vec<T>,
    /// Where each bucket starts, and then where the last ends.
    bounds: Vec<u32>,
}

impl<T: Copy + Default> Buckets<T> {
    /// Each item comes with its bucket, which is below `count`.
    pub fn new(items: impl Iterator<Item = (usize, T)> + Clone, count: usize) -> Self {
        // Each bound is kept one place further on, until its bucket's items have moved it to the bucket's end.
        let mut bounds = vec![0; count + 2];
        items.clone().for_each(|(bucket, _)| bounds[bucket + 2] += 1);
        (2..count + 2).for_each(|bucket| bounds[bucket] += bounds[bucket - 1]);
        let mut sorted = vec![T::default(); bounds.pop().unwrap_or(0) as usize];
        items.for_each(|(bucket, item)| {
            sorted[bounds[bucket + 1] as usize] = item;
            bounds[bucket + 1] += 1;
        });
        Self { items: sorted, bounds }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[T]> {
        self.bounds.array_windows().map(|&[start, end]| &self.items[start as usize..end as usize])
    }
}
