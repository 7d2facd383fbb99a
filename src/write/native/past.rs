//! What a writer learns from the blocks that are already in its file: their dictionary, and records to train on.
//!
//! Nothing depends on it but compression, so callers go on without it if the blocks are damaged.

use crate::buffer::Buffer;
use crate::codec::{Bundle, Dictionary};
use crate::error::ErrorKind;
use crate::index::Subtree;
use crate::read::NativeCommit;
use crate::storage::{Fetched, Pattern};

/// The last dictionary is looked for among so many blocks.
const BLOCKS_SEARCHED: usize = 64;
/// Bounds the reading when blocks are tiny or hold only empty records.
const RECENT_BLOCKS: usize = 1024;
/// A longer block is one large record, which is of no use here.
const MAX_BLOCK_BYTES: u64 = 256 << 10;

pub(super) struct LastDictionary {
    pub dictionary: Dictionary<'static>,
    pub offset: u64,
}

/// Those of the last `count` blocks that are not too long, from the last backwards.
fn small_blocks(commit: &NativeCommit, count: usize) -> impl Iterator<Item = Result<Subtree, ErrorKind>> {
    let is_long = |block: &Subtree| u64::from(block.size_hint) > MAX_BLOCK_BYTES;
    commit.blocks_backwards().take(count).filter(move |found| !found.as_ref().is_ok_and(is_long))
}

/// The dictionary of the last block that has one, unless that is far back.
pub(super) fn last_dictionary(commit: &NativeCommit) -> Result<Option<LastDictionary>, ErrorKind> {
    let mut spare = Buffer::default();
    for found in small_blocks(commit, BLOCKS_SEARCHED) {
        let (block, dictionary) = commit.block(&found?, Pattern::Random, Fetched::nothing(), &mut spare)?;
        if let Some((offset, dictionary)) = block.dictionary_offset().zip(dictionary) {
            return Ok(Some(LastDictionary { dictionary: Dictionary::clone(&dictionary).into_owned(), offset }));
        }
    }
    Ok(None)
}

/// About `wanted_bytes` of records from the last blocks, in order.
pub(super) fn recent_records(commit: &NativeCommit, wanted_bytes: usize) -> Result<Bundle, ErrorKind> {
    let (mut backwards, mut decoded) = (Bundle::default(), Bundle::default());
    let (mut spare, mut scratch) = (Buffer::default(), Default::default());
    for found in small_blocks(commit, RECENT_BLOCKS) {
        let found = found?;
        let (block, dictionary) = commit.block(&found, Pattern::Random, Fetched::nothing(), &mut spare)?;
        if block.stated_len().is_none_or(|len| len <= MAX_BLOCK_BYTES) {
            found.place().judge(block.decode(0, dictionary.as_deref(), &mut scratch, &mut decoded))?;
            let records = decoded.view().records().rev().take(decoded.bytes.len());
            records.filter(|record| !record.is_empty()).try_for_each(|record| backwards.push(record))?;
        }
        if backwards.bytes.len() >= wanted_bytes {
            break;
        }
    }
    let mut recent = Bundle::default();
    backwards.view().records().rev().try_for_each(|record| recent.push(record)).map(|()| recent)
}
