//! What the readers of one file remember together, in bounded memory.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, RwLock};

use super::master::Pointer;

/// A guess at what the allocator and a half-full table add to each entry.
const ENTRY_OVERHEAD_BYTES: usize = 48;

/// The children of a full index node.
pub(super) type Node = Arc<[Pointer]>;

/// The lock is only ever tried. A lost try costs some repeated work, while waiting could hang a forked process.
pub(super) struct Memo {
    /// Unique in the process, so that scratch space can tell whose blocks it holds.
    pub id: u64,
    budget: usize,
    tables: RwLock<Tables>,
}

#[derive(Default)]
struct Tables {
    /// The inflated length of each block that has passed its Adler-32, by a hash of its stored bytes.
    sound_blocks: HashMap<u64, u64>,
    /// Nodes that point at nodes. Each spares most reads under it a whole block's inflation.
    branches: HashMap<Pointer, Node>,
    /// Nodes that point at records. There are many, so they are the first to go.
    leaves: HashMap<Pointer, Node>,
}

impl Memo {
    pub fn new(budget: usize) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        Self { id: NEXT_ID.fetch_add(1, Ordering::Relaxed), budget, tables: RwLock::default() }
    }

    pub fn inflated_len(&self, hash: u64) -> Option<u64> {
        self.tables.try_read().ok()?.sound_blocks.get(&hash).copied()
    }

    pub fn remember_sound(&self, hash: u64, inflated_len: u64) {
        if let Ok(mut tables) = self.tables.try_write() {
            insert_within(&mut tables.sound_blocks, self.budget / 4 / ENTRY_OVERHEAD_BYTES, hash, inflated_len);
        }
    }

    pub fn node(&self, pointer: Pointer, is_leaf: bool) -> Option<Node> {
        let tables = self.tables.try_read().ok()?;
        if is_leaf { &tables.leaves } else { &tables.branches }.get(&pointer).cloned()
    }

    pub fn remember_node(&self, pointer: Pointer, is_leaf: bool, node: &Node) {
        let Ok(mut tables) = self.tables.try_write() else { return };
        let (table, share) = if is_leaf { (&mut tables.leaves, 4) } else { (&mut tables.branches, 2) };
        let capacity = self.budget / share / (size_of_val(&**node) + ENTRY_OVERHEAD_BYTES);
        insert_within(table, capacity, pointer, Arc::clone(node));
    }
}

/// A full table drops a random quarter of its entries. Those in demand soon come back.
fn insert_within<K: Eq + std::hash::Hash, V>(table: &mut HashMap<K, V>, capacity: usize, key: K, value: V) {
    if table.len() >= capacity {
        let mut visited = 0_usize;
        table.retain(|_, _| {
            visited += 1;
            visited % 4 != 1
        });
    }
    if capacity > 0 {
        table.insert(key, value);
    }
}
