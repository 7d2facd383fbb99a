//! Turns bundles of records into frames: blocks, the dictionaries that they need, and index nodes as they fill.

use std::sync::Arc;

use zerocopy::IntoBytes;

use super::frames::FrameWriter;
use super::head::Head;
use super::past::{LastDictionary, last_dictionary, recent_records};
use super::pool::{Job, Pool};
use crate::block_cache::FileCache;
use crate::buffer::Buffer;
use crate::codec::{
    Bundle, EncodedBundle, Encoder, MIN_REVIEW_BYTES, Method, Outlook, PIECE_BYTES, Planner, Schedule, Tokenizer,
    set_dictionary_offset,
};
use crate::error::ErrorKind;
use crate::format::{Encoding, FileHeader, FrameHeader, FrameKind, Geometry, IndexEntry, Root};
use crate::index::nodes_completed_by;
use crate::read::NativeCommit;
use crate::storage::Handle;
use crate::write::options::WriterOptions;

/// The loss of a dictionary takes every block that uses it, so after this many bytes of records it is stored again.
const MAX_BYTES_PER_DICTIONARY: usize = 64 << 20;

/// Small commits bring too little to judge by, so the file's last records are reviewed each time it has gained so many.
const REVIEW_BYTES: u64 = 256 << 10;
/// At every fourth review a trial may be due, which does better with more. A writer that stays open and has a dictionary
/// makes only these, since each reads records back.
const LONG_REVIEW_BYTES: u64 = 4 * REVIEW_BYTES;

struct StoredDictionary {
    tokenizer: Arc<Tokenizer>,
    offset: u64,
    record_bytes: usize,
}

/// Each method that takes a `root` adds the frames that it writes to that root's edge and totals.
pub(super) struct BlockWriter {
    pub frames: FrameWriter,
    geometry: Geometry,
    bundle_bytes: usize,
    planner: Planner,
    encoder: Encoder,
    pool: Pool,
    /// The memory of finished jobs.
    spares: Vec<(Bundle, EncodedBundle)>,
    dictionary: Option<StoredDictionary>,
    has_looked_back: bool,
}

impl BlockWriter {
    pub fn new(frames: FrameWriter, header: &FileHeader, options: &WriterOptions) -> Self {
        Self {
            frames,
            geometry: header.geometry,
            bundle_bytes: options.bundle_bytes,
            planner: Planner::new(options.codec, options.zstd_level, header.version),
            encoder: Encoder::new(options.block_limit),
            pool: Pool::new(options.threads, options.block_limit),
            spares: Vec::new(),
            dictionary: None,
            has_looked_back: false,
        }
    }

    /// Takes the records of `bundle`, and leaves it ready for the next. If `more_follow`, they may be compressed in the
    /// background; otherwise every record so far is in a frame on return.
    pub fn write_bundle(
        &mut self,
        head: &Head,
        bundle: &mut Bundle,
        more_follow: bool,
        root: &mut Root,
    ) -> Result<(), ErrorKind> {
        if bundle.count == 0 {
            return if more_follow { Ok(()) } else { self.finish(root) };
        }
        let method = self.plan(head, bundle, more_follow, root)?;
        let (mut next, encoded) = self.spares.pop().unwrap_or_default();
        next.restart(bundle.numbers().end);
        if more_follow {
            next.bytes.reserve(self.bundle_bytes)?;
        }
        let job = Job { bundle: std::mem::replace(bundle, next), method, encoded };
        if more_follow && !matches!(job.method, Method::Raw) && self.pool.start() > 0 {
            self.pool.submit(job)?;
            while let Some(job) = self.pool.take_oldest(self.pool.is_full()) {
                self.place(job?, root)?;
            }
            return Ok(());
        }
        let job = job.encode(&mut self.encoder)?;
        self.finish(root)?;
        self.place(job, root)
    }

    fn plan(&mut self, head: &Head, bundle: &Bundle, more_follow: bool, root: &Root) -> Result<Method, ErrorKind> {
        if !self.planner.trains() {
            return Ok(self.planner.method());
        }
        let after = root.totals.record_bytes;
        let before = after.saturating_sub(bundle.bytes.len() as u64);
        let is_small = bundle.bytes.len() < MIN_REVIEW_BYTES;
        let is_first = !self.has_looked_back;
        self.look_back(head, if is_small { before - before % REVIEW_BYTES } else { before });
        if !is_small {
            if more_follow {
                self.planner.training_threads = self.pool.start().max(1);
            }
            let outlook = if more_follow { Outlook::MoreFollow } else { Outlook::Last };
            return self.planner.review(bundle.view(), bundle.bytes.len(), outlook);
        }
        let passes = |step: u64| before / step < after / step;
        let lacks_dictionary = is_first && root.totals.dictionaries == 0 && after >= REVIEW_BYTES;
        let wanted = if passes(LONG_REVIEW_BYTES) || lacks_dictionary { LONG_REVIEW_BYTES } else { REVIEW_BYTES };
        let step = if is_first || self.dictionary.is_none() { REVIEW_BYTES } else { LONG_REVIEW_BYTES };
        if (passes(step) || lacks_dictionary)
            && bundle.first == head.root.block_records()
            && let Ok(mut recent) = recent_records(&last_commit(head)?, wanted as usize)
        {
            bundle.view().records().try_for_each(|record| recent.push(record))?;
            if recent.bytes.len() >= MIN_REVIEW_BYTES {
                let stream_bytes = if lacks_dictionary { recent.bytes.len() } else { step as usize };
                self.planner.review(recent.view(), stream_bytes, Outlook::Past)?;
            }
        }
        Ok(self.planner.method())
    }

    /// Gives what has been learnt of the records, the dictionary above all, to the writer of the next file.
    pub fn hand_over(&mut self, head: &Head, next: &mut Self) {
        self.look_back(head, head.root.totals.record_bytes);
        std::mem::swap(&mut self.planner, &mut next.planner);
    }

    fn look_back(&mut self, head: &Head, reviewed_bytes: u64) {
        if !std::mem::replace(&mut self.has_looked_back, true)
            && self.planner.trains()
            && let Ok(Some(last)) = last_commit(head).and_then(|commit| last_dictionary(&commit))
        {
            self.take_up(last, head, reviewed_bytes);
        }
    }

    /// `reviewed_bytes` are those of the file's records that earlier writers have reviewed.
    fn take_up(&mut self, LastDictionary { dictionary, offset }: LastDictionary, head: &Head, reviewed_bytes: u64) {
        let Some(tokenizer) = Tokenizer::new(dictionary, head.header.version).map(Arc::new) else { return };
        let stored_bytes = head.root.end - head.header.geometry.frames_start();
        let cost = (stored_bytes as f64 / head.root.totals.record_bytes as f64).min(1.0);
        let record_bytes = (((head.root.end - offset) as f64 / cost) as usize).min(MAX_BYTES_PER_DICTIONARY);
        self.planner.take_up(Arc::clone(&tokenizer), cost, Schedule::resumed(reviewed_bytes as usize, record_bytes));
        self.dictionary = Some(StoredDictionary { tokenizer, offset, record_bytes });
    }

    /// Waits for the bundles that are being compressed, and writes them.
    pub fn finish(&mut self, root: &mut Root) -> Result<(), ErrorKind> {
        while let Some(job) = self.pool.take_oldest(true) {
            self.place(job?, root)?;
        }
        Ok(())
    }

    /// Writes a record that is too large to copy, a piece at a time. Nothing may be in flight.
    pub fn write_alone(&mut self, number: u64, record: &[u8], root: &mut Root) -> Result<(), ErrorKind> {
        let method = self.planner.method();
        let header = FrameHeader::block(method.encoding_alone(), false, 1).starting_at(number);
        let offset = if let Method::Raw = method {
            self.frames.push(header, record)?
        } else {
            let mut frame = self.frames.open()?;
            let mut compressed = Buffer::default();
            self.frames.extend(&mut frame, &(record.len() as u64).to_le_bytes())?;
            for piece in record.chunks(PIECE_BYTES) {
                compressed.truncate(0);
                self.encoder.push_piece(piece, &method, &mut compressed)?;
                self.frames.extend(&mut frame, &compressed)?;
            }
            self.frames.close(frame, header)?
        };
        self.index(&header, offset, root)
    }

    /// Forgets everything past `end`, and says whether any of it had reached the file.
    pub fn discard_after(&mut self, end: u64) -> bool {
        while self.pool.take_oldest(true).is_some() {}
        self.dictionary.take_if(|dictionary| dictionary.offset >= end);
        self.frames.move_to(end)
    }

    fn place(&mut self, job: Job, root: &mut Root) -> Result<(), ErrorKind> {
        let Job { bundle, method, mut encoded } = job;
        let mut dictionary_offset = None;
        for (header, span) in &encoded.blocks {
            let payload = &mut encoded.payloads[span.clone()];
            if let Method::Tokens(tokenizer, _) = &method
                && header.encoding() == Some(tokenizer.encoding())
            {
                let offset =
                    dictionary_offset.map_or_else(|| self.store_dictionary(tokenizer, bundle.bytes.len(), root), Ok)?;
                set_dictionary_offset(payload, *dictionary_offset.insert(offset));
            }
            let offset = self.frames.push(*header, payload)?;
            self.index(header, offset, root)?;
        }
        if bundle.heap_bytes() <= self.bundle_bytes + (1 << 20) {
            self.spares.push((bundle, encoded));
        }
        Ok(())
    }

    /// The offset of a frame with this dictionary, for `record_bytes` more to depend on.
    fn store_dictionary(
        &mut self,
        tokenizer: &Arc<Tokenizer>,
        record_bytes: usize,
        root: &mut Root,
    ) -> Result<u64, ErrorKind> {
        if let Some(stored) = &mut self.dictionary
            && Arc::ptr_eq(&stored.tokenizer, tokenizer)
            && stored.record_bytes + record_bytes <= MAX_BYTES_PER_DICTIONARY
        {
            stored.record_bytes += record_bytes;
            return Ok(stored.offset);
        }
        let (header, payload) = tokenizer.frame();
        let offset = self.frames.push(header, payload)?;
        self.dictionary = Some(StoredDictionary { tokenizer: Arc::clone(tokenizer), offset, record_bytes });
        root.totals.dictionaries += 1;
        Ok(offset)
    }

    fn index(&mut self, block: &FrameHeader, offset: u64, root: &mut Root) -> Result<(), ErrorKind> {
        root.totals.count_block(block.encoding().unwrap_or(Encoding::Raw));
        root.edge.push(IndexEntry { first_record: block.first_record().into(), offset: offset.into() });
        for _ in 0..nodes_completed_by(root.totals.blocks, self.geometry) {
            let entries = root.edge.split_off(root.edge.len() - self.geometry.fan_out());
            let first_record = entries[0].first_record;
            let header = FrameHeader::new(FrameKind::Index, entries.len()).starting_at(first_record.get());
            root.edge.push(IndexEntry { first_record, offset: self.frames.push(header, entries.as_bytes())?.into() });
        }
        if root.edge.len() > self.geometry.edge_capacity() {
            return Err(ErrorKind::FileFull { needed: self.frames.end(), limit: offset });
        }
        Ok(())
    }
}

fn last_commit(head: &Head) -> Result<NativeCommit, ErrorKind> {
    let (file, cache) = (Handle::of_file(head.file.device()), FileCache::private(1 << 20));
    NativeCommit::new(&file, head.header.clone(), head.root.clone(), false, cache)
}
