//! The contestants. Each has its own loop, so that no dynamic call falls inside one.

use std::path::Path;
use std::sync::Arc;
use std::thread;

use anyhow::Result;
use bytes::Bytes;
use capturefile::cache::{Cache, Raw};
use foyer::{
    BlockEngineConfig, DeviceBuilder, FsDeviceBuilder, HybridCache, HybridCacheBuilder, IoEngineConfig, S3FifoConfig,
};
use tokio::runtime::{self, Runtime};

use crate::workload::{Request, Values};

#[derive(Clone, Copy)]
pub struct Bounds {
    pub memory_entries: u64,
    pub disk_bytes: u64,
    pub threads: usize,
}

pub trait Store {
    /// Shares the requests among the threads, and returns how many missed.
    fn serve(&self, requests: &Arc<[Request]>, values: &Arc<Values>) -> Result<u64>;

    /// Lets background work end, so that it does not fall in another's turn.
    fn rest(&self) {}
}

/// Serves from a cache whose calls block.
fn serve_on_threads(
    threads: usize,
    requests: &[Request],
    values: &Values,
    get: impl Fn(u64) -> Option<Arc<[u8]>> + Sync,
    put: impl Fn(u64, Arc<[u8]>) -> Result<()> + Sync,
) -> Result<u64> {
    let serve = |share: &[Request]| {
        let mut misses = 0;
        for &request in share {
            match request {
                Request::Update(key) => put(key, values.make(key).into())?,
                Request::Read(key) => match get(key) {
                    Some(value) => values.check(key, &value)?,
                    None => {
                        misses += 1;
                        put(key, values.make(key).into())?;
                    }
                },
            }
        }
        Ok(misses)
    };
    thread::scope(|scope| {
        let shares = requests.chunks(requests.len().div_ceil(threads));
        let workers: Vec<_> = shares.map(|share| scope.spawn(|| serve(share))).collect();
        workers.into_iter().map(|worker| worker.join().expect("a worker panicked")).sum()
    })
}

pub struct Capture(Cache<u64, Arc<[u8]>>, usize);

impl Capture {
    pub fn open(folder: &Path, bounds: Bounds) -> Result<Self> {
        // Its bound is on live bytes, and the file may be half dead.
        let options = Cache::options_with(Raw).max_disk_bytes(bounds.disk_bytes / 2);
        Ok(Self(options.max_memory_entries(bounds.memory_entries).open(folder)?, bounds.threads))
    }
}

impl Store for Capture {
    fn serve(&self, requests: &Arc<[Request]>, values: &Arc<Values>) -> Result<u64> {
        serve_on_threads(self.1, requests, values, |key| self.0.get(&key), |key, value| Ok(self.0.put(key, value)?))
    }

    fn rest(&self) {
        while self.0.stats().queued_entries > 0 {
            thread::sleep(std::time::Duration::from_millis(100));
        }
    }
}

pub struct QuickCache(quick_cache::sync::Cache<u64, Arc<[u8]>>, usize);

impl QuickCache {
    pub fn new(bounds: Bounds) -> Self {
        Self(quick_cache::sync::Cache::new(bounds.memory_entries as usize), bounds.threads)
    }
}

impl Store for QuickCache {
    fn serve(&self, requests: &Arc<[Request]>, values: &Arc<Values>) -> Result<u64> {
        let put = |key, value| {
            self.0.insert(key, value);
            Ok(())
        };
        serve_on_threads(self.1, requests, values, |key| self.0.get(&key), put)
    }
}

pub struct Foyer {
    cache: HybridCache<u64, Bytes>,
    tasks: usize,
    runtime: Runtime,
}

impl Foyer {
    pub fn open(folder: &Path, bounds: Bounds, io: Box<dyn IoEngineConfig>, tasks: usize) -> Result<Self> {
        let runtime = runtime::Builder::new_multi_thread().worker_threads(bounds.threads).enable_all().build()?;
        let device = FsDeviceBuilder::new(folder).with_capacity(bounds.disk_bytes as usize).build()?;
        let builder = HybridCacheBuilder::new()
            .with_flush_on_close(false)
            .memory(bounds.memory_entries as usize)
            .with_eviction_config(S3FifoConfig::default())
            .storage()
            .with_io_engine_config(io)
            // It drops the writes that its buffers have no room for.
            .with_engine_config(BlockEngineConfig::new(device).with_buffer_pool_size(64 << 20));
        Ok(Self { cache: runtime.block_on(builder.build())?, tasks, runtime })
    }
}

impl Store for Foyer {
    fn serve(&self, requests: &Arc<[Request]>, values: &Arc<Values>) -> Result<u64> {
        let share_len = requests.len().div_ceil(self.tasks);
        let spawn = |task: usize| {
            let (cache, requests, values) = (self.cache.clone(), Arc::clone(requests), Arc::clone(values));
            self.runtime.spawn(async move {
                serve_from_foyer(&cache, requests.chunks(share_len).nth(task).unwrap_or_default(), &values).await
            })
        };
        let tasks: Vec<_> = (0..self.tasks).map(spawn).collect();
        tasks.into_iter().map(|task| self.runtime.block_on(task)?).sum()
    }

    fn rest(&self) {
        self.runtime.block_on(self.cache.storage().wait());
    }
}

async fn serve_from_foyer(cache: &HybridCache<u64, Bytes>, share: &[Request], values: &Values) -> Result<u64> {
    let mut misses = 0;
    for &request in share {
        match request {
            Request::Update(key) => drop(cache.insert(key, values.make(key).into())),
            Request::Read(key) => {
                // Asking memory first spares a hit the making of a future.
                let entry = match cache.memory().get(&key) {
                    None => cache.get(&key).await?,
                    hit => hit,
                };
                match entry {
                    Some(entry) => values.check(key, entry.value())?,
                    None => {
                        misses += 1;
                        cache.insert(key, values.make(key).into());
                    }
                }
            }
        }
    }
    Ok(misses)
}
