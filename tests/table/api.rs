//! Limits, refusals, and what each call promises.

use capturefile::pages::PageFile;
use capturefile::table::{MAX_KEY_BYTES, MAX_METADATA_BYTES, Scan, Table, TableReader};
use capturefile::{Codec, ErrorKind, Writer};
use fastrand::Rng;

use crate::common::{assert_fails_saying, noise_from, scratch};
use crate::support::*;

#[test]
fn handles_can_go_to_other_threads() {
    fn is_send<T: Send>() {}
    fn is_shared<T: Send + Sync>() {}
    is_send::<(Table, Scan<'static>, PageFile)>();
    is_shared::<(TableReader, capturefile::pages::ReadTransaction)>();
}

#[test]
fn keys_and_values_may_be_empty_or_very_long() {
    let ((_folder, path), random) = (scratch(), &mut Rng::with_seed(1));
    let mut model = Model::from([(vec![], vec![]), (b"huge".to_vec(), noise_from(9 << 20, random))]);
    model.extend((0..9).map(|less| (noise_from(MAX_KEY_BYTES - less, random), noise_from(less * 200, random))));
    let mut table = relaxed().open(&path).unwrap();
    model.iter().for_each(|(key, value)| table.put(key, value).unwrap());
    assert!(table.get("huge").unwrap().unwrap() == model[&b"huge"[..]]);
    assert_fails_saying(table.put(vec![0; MAX_KEY_BYTES + 1], ""), "the key is larger than the limit of 65535 bytes");
    table.commit().unwrap();
    table.rebuild_index().unwrap();

    let reader = TableReader::open(&path).unwrap();
    reader.verify().unwrap();
    assert_holds(reader.iter(), &model);
    assert!(model.iter().all(|(key, value)| reader.get(key).unwrap().unwrap() == *value));
    assert_eq!(reader.get(vec![0; MAX_KEY_BYTES + 1]).unwrap(), None);
    assert_eq!(reader.prefix("huge").next_key().unwrap(), Some((&b"huge"[..], 9 << 20)));
}

#[test]
fn merging_runs_does_not_copy_long_values() {
    let ((_folder, path), random) = (scratch(), &mut Rng::with_seed(1));
    let mut table = relaxed().compaction_threshold(1.0).open(&path).unwrap();
    for number in 0..200 {
        commit_all(&mut table, &numbered(number..number + 1, 20_000, random));
    }
    let stats = table.reader().stats().unwrap();
    assert!(stats.runs < 10 && stats.dead_bytes < stats.live_bytes / 40, "{stats:?}");
}

#[test]
fn runs_merge_as_they_pile_up() {
    let ((_folder, path), random) = (scratch(), &mut Rng::with_seed(1));
    let mut table = relaxed().codec(Codec::None).compaction_threshold(1.0).open(&path).unwrap();
    for batch in 0..100 {
        commit_all(&mut table, &numbered((0..700).map(|index| index * 100 + batch), 96, random));
    }
    let stats = table.reader().stats().unwrap();
    assert!(stats.runs <= 16 && stats.dead_bytes < 2 * stats.live_bytes, "{stats:?}");
}

#[test]
fn text_is_compressed() {
    let (_folder, path) = scratch();
    let mut table = relaxed().open(&path).unwrap();
    let entry =
        |id: u32| (format!("user/{id:08}"), format!("{{\"id\":{id},\"plan\":\"free\",\"logins\":{}}}", id % 37));
    (0..40_000).map(entry).for_each(|(key, value)| table.put(key, value).unwrap());
    table.commit().unwrap();
    let stats = table.reader().stats().unwrap();
    assert!(stats.file_bytes < stats.live_bytes * 2 / 3, "{stats:?}");
    assert!((0..40_000).step_by(7).map(entry).all(|(key, value)| table.get(key).unwrap().unwrap() == value));
}

#[test]
fn metadata_is_part_of_the_transaction() {
    let (_folder, path) = scratch();
    let mut table = relaxed().open(&path).unwrap();
    let mut reader = TableReader::open(&path).unwrap();
    table.set_metadata(b"resume at 42").unwrap();
    assert!(!reader.refresh().unwrap());
    table.commit().unwrap();
    assert!(reader.refresh().unwrap());
    assert_eq!(reader.metadata(), b"resume at 42");

    table.set_metadata(&[1; MAX_METADATA_BYTES]).unwrap();
    assert_fails_saying(table.set_metadata(&[1; MAX_METADATA_BYTES + 1]), "larger than the limit");
    table.rollback().unwrap();
    table.rebuild_index().unwrap();
    assert_eq!(TableReader::open(&path).unwrap().metadata(), b"resume at 42");
}

#[test]
fn an_empty_commit_publishes_nothing() {
    let (_folder, path) = scratch();
    let mut table = relaxed().open(&path).unwrap();
    let mut reader = table.reader();
    assert!(!table.update("absent", |_| "new").unwrap());
    table.commit().unwrap();
    assert!(!reader.refresh().unwrap() && reader.is_empty().unwrap());
}

#[test]
fn each_layer_refuses_the_files_of_the_others() {
    let (folder, table) = scratch();
    let (log, pages) = (folder.path().join("log"), folder.path().join("pages"));
    drop((Table::open(&table).unwrap(), Writer::open(&log).unwrap(), PageFile::open(&pages).unwrap()));
    let errors = [
        Writer::open(&table).unwrap_err(),
        Writer::open(&pages).unwrap_err(),
        Table::open(&log).unwrap_err(),
        Table::open(&pages).unwrap_err(),
        TableReader::open(&log).unwrap_err(),
        PageFile::open(&table).unwrap_err(),
    ];
    errors.iter().for_each(|error| assert!(matches!(error.kind(), ErrorKind::WrongApplication { .. }), "{error}"));
}

#[test]
fn bad_options_create_nothing() {
    let (_folder, path) = scratch();
    assert_fails_saying(Table::options().compaction_threshold(f64::NAN).open(&path), "not from 0 to 1");
    assert_fails_saying(Table::options().create(false).open(&path), "(os error 2)");
    assert!(!path.exists());
}
