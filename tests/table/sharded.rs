//! Tables split over several files.

use std::thread;

use capturefile::table::{ShardedTable, Split, Table, TableReader};
use fastrand::Rng;

use crate::common::{assert_fails_saying, scratch};
use crate::support::*;

fn by_range() -> Split {
    Split::Ranges([500u32, 501, 2000].map(|number| number.to_be_bytes().to_vec()).into())
}

#[test]
fn shards_loaded_in_parallel_read_as_one_table() {
    for split in [Split::Hash(4), by_range()] {
        let ((_scratch, folder), random) = (scratch(), &mut Rng::with_seed(1));
        let mut model = numbered(0..3000, 30, random);
        model.extend(numbered((0..3000).step_by(100), 2000, random));
        thread::scope(|scope| {
            for index in 0..4 {
                let (folder, split, mut own) = (&folder, &split, model.clone());
                own.retain(|key, _| split.shard_of(key) == index);
                assert!(!own.is_empty());
                scope.spawn(move || commit_all(&mut relaxed().open_shard(folder, split, index).unwrap(), &own));
            }
        });
        let mut reader = TableReader::open_sharded(&folder).unwrap();
        assert_holds(reader.iter(), &model);

        let mut table = ShardedTable::open(&folder, &split).unwrap();
        for key in (0..3000u32).step_by(3).map(u32::to_be_bytes) {
            table.shard_for(key).delete(key).unwrap();
            model.remove(&key[..]);
        }
        table.commit().unwrap();
        table.shards_mut()[0].compact().unwrap();
        table.shard_for("mistake").put("mistake", "").unwrap();
        table.rollback().unwrap();
        table.commit().unwrap();
        assert_holds(table.reader().iter(), &model);

        assert!(reader.refresh().unwrap());
        reader.verify().unwrap();
        assert_eq!(reader.len().unwrap(), 2000);
        let keys: Vec<_> = (0..3000u32).rev().map(u32::to_be_bytes).collect();
        for (key, value) in keys.iter().zip(reader.get_many(&keys).unwrap()) {
            assert_eq!(value.as_deref(), model.get(&key[..]).map(Vec::as_slice));
            assert_eq!(reader.get(key).unwrap(), value);
        }
        assert_eq!(reader.range(499u32.to_be_bytes()..=502u32.to_be_bytes()).count(), 3);
    }
}

#[test]
fn a_shard_refuses_the_keys_of_another() {
    let (_scratch, folder) = scratch();
    drop(ShardedTable::open(&folder, &by_range()).unwrap());
    let mut shard = Table::open(folder.join("shard-0001.capture")).unwrap();
    shard.put(500u32.to_be_bytes(), "").unwrap();
    assert_fails_saying(shard.put(501u32.to_be_bytes(), ""), "the key belongs in shard 2, and this is shard 1");
}

#[test]
fn another_split_is_refused_and_changes_nothing() {
    let (_scratch, folder) = scratch();
    drop(ShardedTable::open(&folder, &Split::Hash(2)).unwrap());
    assert_fails_saying(ShardedTable::open(&folder, &Split::Hash(3)), "split differently, into 2 shards");
    assert_fails_saying(relaxed().open_shard(&folder, &Split::Hash(3), 2), "split differently, into 2 shards");
    assert_fails_saying(ShardedTable::open(&folder, &Split::Hash(0)), "from 1 to 1,024 shards");
    assert_fails_saying(ShardedTable::open(&folder, &Split::Ranges(vec![vec![2], vec![1]])), "must ascend");
    assert_fails_saying(relaxed().open_shard(&folder, &Split::Hash(2), 2), "no shard of that number");
    assert_eq!(folder.read_dir().unwrap().count(), 2);
}

#[test]
fn a_missing_or_misplaced_shard_is_an_error() {
    let (_scratch, folder) = scratch();
    drop(ShardedTable::open(&folder, &Split::Hash(3)).unwrap());
    std::fs::remove_file(folder.join("shard-0001.capture")).unwrap();
    let absent = std::io::Error::from_raw_os_error(2);
    assert_fails_saying(TableReader::open_sharded(&folder), &format!("shard-0001.capture: {absent}"));
    std::fs::copy(folder.join("shard-0002.capture"), folder.join("shard-0001.capture")).unwrap();
    assert_fails_saying(TableReader::open_sharded(&folder), "it is shard 2, not 1");
}
