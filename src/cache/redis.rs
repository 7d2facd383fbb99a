//! Redis as a shared tier.
//!
//! An entry is the string `capturefile:REGION:KEY`, whose first byte says whether a value or a loader's reservation
//! follows. Each change is published on the channel `capturefile:REGION`: the sender's id, and then a byte and a key
//! for one entry, or nothing for all.

use std::collections::HashSet;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Sender, channel};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Mutex, MutexGuard};
use redis::{Client, Cmd, Connection, Pipeline, RedisError, RedisResult, cmd, pipe};

use super::{Invalidator, Tier};
use crate::{ErrorKind, Result};

const VALUE: u8 = b'v';
const RESERVATION: u8 = b'r';
/// A slower load is not shared.
const RESERVATION_SECONDS: u64 = 600;
const FILL: &str = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('SET', KEYS[1], unpack(ARGV, 2)) end";

/// How often the listener tries to reconnect, and looks whether it should end.
const POLL: Duration = Duration::from_millis(100);
const PING_INTERVAL: Duration = Duration::from_secs(1);
/// After more changes than this during an outage, the whole region is dropped from Redis.
const MAX_MISSED_KEYS: usize = 10_000;
const BATCH_KEYS: usize = 500;

/// A Redis server as a [`Tier`] that instances share. Each change tells the others to drop their copies, which they do
/// within moments, not before the change returns.
///
/// While Redis cannot be reached, the cache works locally. Each time that it connects, the first included, it empties
/// its memory and disk, which may have missed changes, and removes from Redis the keys that it changed meanwhile. That
/// list is in memory: if the cache is closed during an outage, Redis keeps its older values for those keys.
///
/// ```no_run
/// use capturefile::cache::{Cache, RedisTier};
///
/// let redis = RedisTier::new("redis://cache.example:6379/0")?;
/// let sessions = Cache::<String, String>::options().region("sessions").tier(redis).in_memory()?;
/// # Ok::<(), capturefile::Error>(())
/// ```
pub struct RedisTier {
    client: Client,
    timeout: Duration,
    link: Option<Arc<Link>>,
}

impl RedisTier {
    /// Takes a URL such as `redis://user:password@host:port/database` or `unix:///path`. It connects when the cache is
    /// opened, which succeeds even if Redis is down.
    pub fn new(url: &str) -> Result<Self> {
        // The URL stays out of the error, since it may hold a password.
        let refusal = |error| ErrorKind::InvalidArgument(format!("{error}")).during("use", "the Redis URL".as_ref());
        Ok(Self { client: Client::open(url).map_err(refusal)?, timeout: Duration::from_secs(1), link: None })
    }

    /// How long Redis may take to answer before it counts as down. The default is a second.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.max(Duration::from_millis(1));
        self
    }

    fn link(&self) -> io::Result<&Link> {
        self.link.as_deref().ok_or_else(|| io::Error::other("the Redis tier is not attached to a cache"))
    }
}

impl Tier for RedisTier {
    fn attach(&mut self, region: &str, local: Invalidator) -> io::Result<()> {
        let random = || RandomState::new().hash_one((std::process::id(), SystemTime::now())).to_le_bytes();
        let link = Arc::new(Link {
            client: self.client.clone(),
            timeout: self.timeout,
            channel: format!("capturefile:{region}"),
            id: [random(), random()].concat(),
            is_closed: AtomicBool::new(false),
            state: Mutex::new(State { outage: Some("not connected yet".to_owned()), ..State::default() }),
        });
        let (listener, (tried, first_try)) = (Arc::clone(&link), channel());
        thread::Builder::new().name("cache redis".to_owned()).spawn(move || listener.listen(&local, tried))?;
        let _ = first_try.recv();
        self.link = Some(link);
        Ok(())
    }

    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let link = self.link()?;
        let found: Option<Vec<u8>> = link.call(None, |redis| cmd("GET").arg(link.name(key)).query(redis))?;
        Ok(found.and_then(|found| Some(found.strip_prefix(&[VALUE])?.to_vec())))
    }

    fn put(&self, key: &[u8], value: &[u8], life: Option<Duration>) -> io::Result<()> {
        let link = self.link()?;
        let (mut set, mut commands) = (cmd("SET"), pipe());
        add_value(set.arg(link.name(key)), value, life);
        link.announce(commands.atomic().add_command(set), Some(key));
        link.call(Some(Missed::Key(key)), |redis| commands.exec(redis))
    }

    fn remove(&self, key: &[u8]) -> io::Result<()> {
        let link = self.link()?;
        link.call(Some(Missed::Key(key)), |redis| link.remove(redis, [key]))
    }

    fn clear(&self) -> io::Result<()> {
        let link = self.link()?;
        link.call(Some(Missed::All), |redis| link.clear(redis))
    }

    fn keys(&self) -> io::Result<Vec<Vec<u8>>> {
        let (link, mut keys) = (self.link()?, Vec::new());
        let mut gather = |redis: &mut Connection, names: Vec<Vec<u8>>| {
            let mut kinds = pipe();
            names.iter().for_each(|name| _ = kinds.cmd("GETRANGE").arg(name).arg(0).arg(0));
            let kinds: Vec<Vec<u8>> = kinds.query(redis)?;
            let names = names.iter().zip(kinds).filter(|(_, kind)| *kind == [VALUE]);
            keys.extend(names.filter_map(|(name, _)| Some(name.get(link.channel.len() + 1..)?.to_vec())));
            Ok(())
        };
        link.call(None, |redis| link.scan(redis, &mut gather)).map(|()| keys)
    }

    /// Any change to the key overwrites or removes the reservation, and so voids the fill.
    fn reserve(&self, key: &[u8]) -> io::Result<()> {
        let (link, mut set) = (self.link()?, cmd("SET"));
        set.arg(link.name(key)).arg(link.reservation()).arg("NX").arg("EX").arg(RESERVATION_SECONDS);
        link.call(None, |redis| set.exec(redis))
    }

    fn fill(&self, key: &[u8], value: &[u8], life: Option<Duration>) -> io::Result<()> {
        let (link, mut fill) = (self.link()?, cmd("EVAL"));
        add_value(fill.arg(FILL).arg(1).arg(link.name(key)).arg(link.reservation()), value, life);
        link.call(None, |redis| fill.exec(redis))
    }
}

fn add_value(command: &mut Cmd, value: &[u8], life: Option<Duration>) {
    command.arg([&[VALUE], value].concat());
    if let Some(life) = life {
        command.arg("PX").arg(life.as_millis() as u64 + 1);
    }
}

impl Drop for RedisTier {
    fn drop(&mut self) {
        self.link.as_ref().inspect(|link| link.is_closed.store(true, Relaxed));
    }
}

impl fmt::Debug for RedisTier {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("RedisTier").field("timeout", &self.timeout).finish_non_exhaustive()
    }
}

/// What a failed call leaves outdated in Redis.
enum Missed<'a> {
    Key(&'a [u8]),
    All,
}

#[derive(Default)]
struct State {
    /// Why Redis is not being used. Only the listener ends an outage.
    outage: Option<String>,
    idle: Vec<Connection>,
    missed_keys: HashSet<Vec<u8>>,
    has_missed_all: bool,
}

impl State {
    fn note_outage(&mut self, error: &RedisError) {
        self.outage = Some(error.to_string());
        self.idle.clear();
    }

    fn note_missed(&mut self, missed: Missed<'_>) {
        match missed {
            Missed::Key(key) if self.missed_keys.len() < MAX_MISSED_KEYS => _ = self.missed_keys.insert(key.to_vec()),
            _ => self.has_missed_all = true,
        }
    }
}

/// What callers share with the thread that listens for other instances' changes.
struct Link {
    client: Client,
    timeout: Duration,
    channel: String,
    id: Vec<u8>,
    is_closed: AtomicBool,
    state: Mutex<State>,
}

impl Link {
    fn name(&self, key: &[u8]) -> Vec<u8> {
        [self.channel.as_bytes(), b":", key].concat()
    }

    fn reservation(&self) -> Vec<u8> {
        [&[RESERVATION], &self.id[..]].concat()
    }

    fn connect(&self) -> RedisResult<Connection> {
        let connection = self.client.get_connection_with_timeout(self.timeout)?;
        connection.set_read_timeout(Some(self.timeout))?;
        connection.set_write_timeout(Some(self.timeout))?;
        Ok(connection)
    }

    /// A server may close a connection that sat idle, which is no sign of an outage.
    fn run<T>(
        &self,
        idle: Option<Connection>,
        mut work: impl FnMut(&mut Connection) -> RedisResult<T>,
    ) -> RedisResult<(T, Connection)> {
        if let Some(mut redis) = idle {
            match work(&mut redis) {
                Err(error) if error.is_io_error() && !error.is_timeout() => {}
                outcome => return Ok((outcome?, redis)),
            }
        }
        let mut redis = self.connect()?;
        Ok((work(&mut redis)?, redis))
    }

    /// A lost connection or a failed change begins an outage, during which calls fail at once.
    fn call<T>(
        &self,
        change: Option<Missed<'_>>,
        work: impl FnMut(&mut Connection) -> RedisResult<T>,
    ) -> io::Result<T> {
        let mut state = self.state.lock();
        if state.outage.is_none() {
            let idle = state.idle.pop();
            drop(state);
            let outcome = self.run(idle, work);
            state = self.state.lock();
            match outcome {
                Ok((answer, redis)) => {
                    state.idle.push(redis);
                    return Ok(answer);
                }
                // The server's own refusal of something else leaves nothing outdated on either side.
                Err(error) if change.is_none() && error.code().is_some() => return Err(io::Error::other(error)),
                Err(error) => state.note_outage(&error),
            }
        }
        change.into_iter().for_each(|change| state.note_missed(change));
        let cause = state.outage.as_deref().unwrap_or_default();
        Err(io::Error::new(io::ErrorKind::NotConnected, format!("Redis is not available: {cause}")))
    }

    fn announce<'a>(&self, commands: &'a mut Pipeline, key: Option<&[u8]>) -> &'a mut Pipeline {
        let message = key.map_or_else(|| self.id.clone(), |key| [&self.id, &b":"[..], key].concat());
        commands.cmd("PUBLISH").arg(&self.channel).arg(message)
    }

    fn remove<'k>(&self, redis: &mut Connection, keys: impl IntoIterator<Item = &'k [u8]>) -> RedisResult<()> {
        let mut commands = pipe();
        for key in keys {
            self.announce(commands.cmd("UNLINK").arg(self.name(key)), Some(key));
        }
        commands.atomic().exec(redis)
    }

    /// The announcement comes last, so that it also drops what others fetched while this was under way.
    fn clear(&self, redis: &mut Connection) -> RedisResult<()> {
        self.scan(redis, |redis, names| cmd("UNLINK").arg(names).exec(redis))?;
        self.announce(&mut pipe(), None).exec(redis)
    }

    fn scan(
        &self,
        redis: &mut Connection,
        mut visit: impl FnMut(&mut Connection, Vec<Vec<u8>>) -> RedisResult<()>,
    ) -> RedisResult<()> {
        let mut cursor = 0;
        loop {
            let mut scan = cmd("SCAN");
            scan.arg(cursor).arg("MATCH").arg(self.name(b"*")).arg("COUNT").arg(BATCH_KEYS);
            let (next, names): (u64, Vec<Vec<u8>>) = scan.query(redis)?;
            if !names.is_empty() {
                visit(redis, names)?;
            }
            if next == 0 {
                return Ok(());
            }
            cursor = next;
        }
    }

    /// Drops `tried` when the first attempt to connect has succeeded or failed.
    fn listen(&self, local: &Invalidator, tried: Sender<()>) {
        let mut tried = Some(tried);
        while !self.is_closed.load(Relaxed) {
            if let Err(error) = self.listen_until_outage(local, &mut tried) {
                self.state.lock().note_outage(&error);
            }
            tried = None;
            thread::sleep(POLL);
        }
    }

    fn listen_until_outage(&self, local: &Invalidator, tried: &mut Option<Sender<()>>) -> RedisResult<()> {
        let mut connection = self.connect()?;
        let mut messages = connection.as_pubsub();
        messages.subscribe(&self.channel)?;
        self.catch_up(local)?;
        *tried = None;
        let mut last_heard = Instant::now();
        messages.set_read_timeout(Some(POLL))?;
        while !self.is_closed.load(Relaxed) && self.state.lock().outage.is_none() {
            match messages.get_message() {
                Ok(message) => match message.get_payload_bytes().split_at_checked(self.id.len()) {
                    Some((sender, _)) if sender == self.id => {}
                    Some((_, [_, key @ ..])) => local.remove(key),
                    _ => local.clear(),
                },
                Err(error) if !error.is_timeout() => return Err(error),
                Err(_) if last_heard.elapsed() < PING_INTERVAL => continue,
                // Silence may be a connection that has died without a word.
                Err(_) => {
                    messages.set_read_timeout(Some(self.timeout))?;
                    messages.ping::<redis::Value>()?;
                    messages.set_read_timeout(Some(POLL))?;
                }
            }
            last_heard = Instant::now();
        }
        Ok(())
    }

    /// Drops what may be outdated on either side, and ends the outage. The subscription must have begun.
    fn catch_up(&self, local: &Invalidator) -> RedisResult<()> {
        let (mut redis, mut passes) = (self.connect()?, 0);
        let mut state = self.state.lock();
        while state.has_missed_all || !state.missed_keys.is_empty() {
            let (keys, has_missed_all) = (take(&mut state.missed_keys), take(&mut state.has_missed_all));
            let keys: Vec<_> = keys.iter().map(Vec::as_slice).collect();
            let mut remove = || match has_missed_all {
                true => self.clear(&mut redis),
                false => keys.chunks(BATCH_KEYS).try_for_each(|keys| self.remove(&mut redis, keys.iter().copied())),
            };
            // Busy callers would add to the list for ever, so they wait for the last pass.
            passes += 1;
            let outcome = if passes < 3 { MutexGuard::unlocked(&mut state, remove) } else { remove() };
            outcome.inspect_err(|_| {
                state.has_missed_all |= has_missed_all;
                keys.iter().for_each(|key| state.note_missed(Missed::Key(key)));
            })?;
        }
        // Last, so that a server that answers but refuses changes does not empty the cache at every attempt.
        local.clear();
        state.outage = None;
        state.idle.push(redis);
        Ok(())
    }
}
