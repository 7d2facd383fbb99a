//! The bounds on memory and disk.

use tempfile::tempdir;

use crate::support::*;

#[test]
fn memory_keeps_to_its_bytes_and_loses_nothing() {
    let folder = tempdir().unwrap();
    let cache = options().max_memory_bytes(20_000, |_, value| value.len()).open(&folder).unwrap();
    let value_of = |key| value(key, 0, if key == 50 { 5_000_000 } else { key as usize * 10 });
    for key in 0..100 {
        cache.put(key, value_of(key)).unwrap();
        assert!(cache.stats().memory_bytes.unwrap() <= 20_000);
    }
    assert!((0..100).all(|key| cache.get(&key) == Some(value_of(key))));
    drop(cache);
    assert!(options().open(&folder).unwrap().get(&50) == Some(value_of(50)));
}

#[test]
fn a_full_disk_drops_what_was_used_longest_ago() {
    let (folder, (observer, heard)) = (tempdir().unwrap(), listener());
    let open = |options: capturefile::cache::CacheOptions<_, _>| options.max_memory_entries(0).open(&folder).unwrap();
    let cache: Bytes = open(options().max_disk_entries(4).write_through(true).observer(observer));
    (0..4).for_each(|key| cache.put(key, vec![]).unwrap());
    assert!(cache.get(&0).is_some());
    (4..6).for_each(|key| cache.put(key, vec![]).unwrap());
    assert_eq!(sorted(cache.keys()), [0, 3, 4, 5]);
    drop(cache);
    assert_eq!(
        heard.iter().filter(|line| line.contains("left")).collect::<Vec<_>>(),
        ["1 left the disk", "2 left the disk"]
    );

    open(options().max_disk_entries(2)).close().unwrap();
    assert_eq!(sorted(open(options()).keys()), [4, 5]);
}

#[test]
fn an_entry_larger_than_the_disk_displaces_only_its_own_older_value() {
    let (folder, (observer, heard)) = (tempdir().unwrap(), listener());
    let cache = options().max_memory_entries(0).max_disk_bytes(1000).observer(observer).open(&folder).unwrap();
    (0..2).for_each(|key| cache.put(key, vec![0; 100]).unwrap());
    cache.save().unwrap();
    cache.put(1, vec![1; 1000]).unwrap();
    cache.close().unwrap();
    assert!(
        heard.iter().last().unwrap().ends_with("default.capture: the entry is larger than the limit of 1000 bytes")
    );
    assert_eq!(options().open(&folder).unwrap().keys(), [0]);
}

#[test]
fn the_file_stays_bounded_under_churn() {
    const LIMIT: u64 = 1 << 20;
    let folder = tempdir().unwrap();
    let cache = options().max_memory_entries(16).max_queue_entries(16).max_disk_bytes(LIMIT).open(&folder).unwrap();
    let mut has_had_dead_bytes = false;
    for key in 0..3000 {
        cache.put(key, value(key, 0, 4000)).unwrap();
        if key % 100 == 99 {
            cache.save().unwrap();
            let stats = cache.stats();
            assert!(stats.disk_bytes <= LIMIT && stats.file_bytes < 3 * LIMIT, "{stats:?}");
            assert_eq!(cache.get(&(key - 50)), Some(value(key - 50, 0, 4000)));
            has_had_dead_bytes |= stats.dead_bytes > 0;
        }
    }
    let stats = cache.stats();
    assert!(has_had_dead_bytes && stats.compactions > 3 && stats.disk_bytes > LIMIT * 3 / 4, "{stats:?}");
}
