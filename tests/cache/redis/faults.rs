//! What real servers and real machines do to the tier.

use std::io;

use capturefile::ErrorKind;

use super::server::{Server, drain, options_at};
use crate::common::{PATIENCE, eventually};
use crate::support::*;

/// Works until the parent resumes it. An entry that only memory has shows whether there was an outage.
#[cfg(unix)]
fn work_while_being_stopped(url: &str) {
    let cache = options_at(url).in_memory().unwrap();
    cache.local().put(0, vec![0]).unwrap();
    let parent = std::thread::spawn(crate::common::pause);
    for version in (0..).take_while(|_| !parent.is_finished()) {
        cache.put(1, value(1, version, 50_000)).unwrap();
        cache.local().remove(&1).unwrap();
        assert_eq!(version_of(1, &cache.get(&1).unwrap()), version);
    }
    assert_eq!((cache.get(&0), cache.stats().failures), (Some(vec![0]), 0));
}

crate::common::needs::platform!(
    unix,
    being_stopped_and_continued_is_no_outage,
    "Windows has no signal that stops a process"
);
#[cfg(unix)]
#[test]
fn being_stopped_and_continued_is_no_outage() {
    use std::thread;
    use std::time::Duration;

    use rustix::process::{Pid, Signal, kill_process};

    let child = crate::common::Child::new(|url| work_while_being_stopped(url.to_str().unwrap()));
    let Some(server) = Server::start() else { return };
    let running = child.start(server.url().as_ref());
    for _ in 0..10 {
        // So that the signal finds a request waiting for its reply, and not only the listener.
        server.command(&["CLIENT", "PAUSE", "60"]);
        for signal in [Signal::STOP, Signal::CONT] {
            thread::sleep(Duration::from_millis(20));
            kill_process(Pid::from_child(&running.0), signal).unwrap();
        }
        thread::sleep(Duration::from_millis(80));
    }
    running.finish();
}

#[test]
fn a_user_that_may_not_subscribe_is_refused() {
    let Some(server) = Server::start() else { return };
    server.command(&["ACL", "SETUSER", "member", "on", &format!(">{}", server.password), "~*", "+@all"]);
    server.command(&["ACL", "SETUSER", "member", "resetchannels"]);
    let options = || options_at(&server.url_for("member", 0));
    let error = options().in_memory().unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Tier(cause) if cause.kind() == io::ErrorKind::PermissionDenied));
    assert!(error.to_string().contains("may not subscribe to capturefile:default"), "{error}");

    // Losing the right later must not leave outdated values either.
    server.command(&["ACL", "SETUSER", "member", "&capturefile:*"]);
    let (observer, heard) = listener();
    let cache = options().observer(observer).in_memory().unwrap();
    cache.put(1, vec![1]).unwrap();
    server.command(&["ACL", "SETUSER", "member", "resetchannels"]);
    server.instance().put(1, vec![2]).unwrap();
    eventually("the outdated value went", || cache.get(&1).is_none());
    assert!(heard.recv_timeout(PATIENCE).unwrap().contains("may not subscribe"));
}

#[test]
fn a_restart_from_an_older_snapshot_brings_nothing_back() {
    let Some(mut server) = Server::start() else { return };
    let survivor = server.instance();
    (1..3).for_each(|key| survivor.put(key, b"old".to_vec()).unwrap());
    server.command(&["SAVE"]);
    survivor.put(1, b"new".to_vec()).unwrap();
    survivor.remove(&2).unwrap();
    server.kill();
    server.restart();
    assert_eq!(server.query::<u32>(&["DBSIZE"]), 2);

    let newcomer = server.instance();
    assert_eq!((newcomer.get(&1), newcomer.get(&2), newcomer.keys()), (None, None, vec![]));
    drain(&newcomer, &survivor);
    assert_eq!(survivor.get_many(&[1, 2]), [None, None]);
    assert_eq!(newcomer.get_or_insert_with(&2, || b"loaded".to_vec()), b"loaded");
    assert_eq!(survivor.get(&2).unwrap(), b"loaded");
}

#[test]
fn removals_reach_a_server_that_is_full() {
    let Some(server) = Server::start() else { return };
    let (a, b) = (server.instance(), server.instance());
    (1..4).for_each(|key| a.put(key, vec![1]).unwrap());
    drain(&a, &b);
    assert_eq!(b.get_many(&[1, 2, 3]), vec![Some(vec![1]); 3]);

    server.command(&["CONFIG", "SET", "maxmemory", "1"]);
    a.remove(&1).unwrap();
    a.put(2, vec![2]).unwrap();
    eventually("the removals arrived", || b.get_many(&[1, 2]) == [None, None]);
    assert_eq!((a.get(&2), server.instance().keys()), (Some(vec![2]), vec![3]));
    a.clear().unwrap();
    eventually("the clear arrived", || b.keys().is_empty());
}

#[test]
fn a_value_that_is_too_large_withdraws_only_its_own_key() {
    for limit in ["--proto-max-bulk-len", "--client-query-buffer-limit"] {
        let Some(server) = Server::start_with(&[limit, "1mb"]) else { return };
        let (a, b) = (server.instance(), server.instance());
        (1..3).for_each(|key| a.put(key, vec![1]).unwrap());
        a.local().put(3, vec![3]).unwrap();
        drain(&a, &b);
        assert_eq!(b.get(&1), Some(vec![1]));

        a.put(1, vec![2; 3 << 20]).unwrap();
        drain(&a, &b);
        assert_eq!(b.get_many(&[1, 2]), [None, Some(vec![1])]);
        assert_eq!((a.get(&1).unwrap().len(), a.get(&3), a.stats().failures), (3 << 20, Some(vec![3]), 1));
    }
}

#[test]
fn databases_are_apart() {
    let Some(server) = Server::start() else { return };
    let [a, b, c] = [0, 1, 1].map(|database| options_at(&server.url_for("", database)).in_memory().unwrap());
    b.local().put(1, vec![1]).unwrap();
    a.put(1, vec![0]).unwrap();
    a.clear().unwrap();
    // They share a channel, so `b` hears `a` before it hears `c`.
    drain(&c, &b);
    assert_eq!(b.get(&1), Some(vec![1]));
}

fn start_shard(first_slot: &str, last_slot: &str) -> Option<Server> {
    let server = Server::start_with(&["--cluster-enabled", "yes", "--cluster-port", "SECOND_PORT"])?;
    server.command(&["CLUSTER", "ADDSLOTSRANGE", first_slot, last_slot]);
    Some(server)
}

fn wait_for_cluster(server: &Server) {
    eventually("the cluster formed", || server.query::<String>(&["CLUSTER", "INFO"]).contains("cluster_state:ok"));
}

#[test]
fn a_cluster_of_one_shard_works() {
    let Some(server) = start_shard("0", "16383") else { return };
    wait_for_cluster(&server);
    let (a, b) = (server.instance(), server.instance());
    (0..50).for_each(|key| a.put(key, vec![1]).unwrap());
    assert_eq!(a.get_or_insert_with(&50, || vec![1]), [1]);
    assert_eq!(b.get_many(&Vec::from_iter(0..=50)), vec![Some(vec![1]); 51]);
    a.clear().unwrap();
    drain(&a, &b);
    assert_eq!((b.keys(), a.stats().failures, b.stats().failures), (vec![], 0, 0));
}

#[test]
fn a_cluster_of_two_shards_is_refused() {
    let Some((first, second)) = start_shard("0", "8191").zip(start_shard("8192", "16383")) else { return };
    first.command(&["CLUSTER", "MEET", "127.0.0.1", &second.port.to_string(), &second.second_port.to_string()]);
    wait_for_cluster(&first);
    let error = first.options().in_memory().unwrap_err();
    assert!(error.to_string().contains("a cluster of 2 shards"), "{error}");
}
