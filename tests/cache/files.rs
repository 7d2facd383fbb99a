//! What other programs do to a region's file.

use std::fs::{self, File};
use std::path::Path;

use capturefile::{Access, ErrorKind};
use tempfile::tempdir;

use crate::common::{assert_mode, set_mode, unlink};
use crate::support::*;

fn cut_to(path: &Path, len: u64) {
    File::options().write(true).open(path).unwrap().set_len(len).unwrap();
}

#[test]
fn a_file_that_is_cut_or_loses_its_name_is_started_anew() {
    let mishaps: [fn(&Path); 4] = [
        |path| cut_to(path, 0),
        |path| cut_to(path, path.metadata().unwrap().len() / 2),
        unlink,
        |path| fs::rename(path, path.with_extension("old")).unwrap(),
    ];
    for mishap in mishaps {
        let folder = tempdir().unwrap();
        let path = folder.path().join("default.capture");
        let options = || options().access(Access::Read).mode(0o600).max_memory_entries(0).write_through(true);
        let cache = options().open(&folder).unwrap();
        (0..20).for_each(|key| cache.put(key, value(key, 1, 20_000)).unwrap());
        mishap(&path);
        let error = cache.put(0, value(0, 2, 10)).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Cut { .. } | ErrorKind::Replaced), "{error}");
        assert_eq!((cache.get(&0), cache.get(&19)), (None, None));
        cache.put(1, value(1, 2, 10)).unwrap();
        cache.close().unwrap();
        assert_eq!(options().open(&folder).unwrap().keys(), [1]);
        assert_mode(&path, 0o600);
    }
}

#[test]
fn a_value_that_was_cut_off_is_a_miss() {
    let folder = tempdir().unwrap();
    let cache = options().access(Access::Read).max_memory_entries(0).write_through(true).open(&folder).unwrap();
    (0..20).for_each(|key| cache.put(key, value(key, 1, 20_000)).unwrap());
    cut_to(&folder.path().join("default.capture"), 0);
    assert_eq!((cache.get(&10), cache.stats().damaged_misses), (None, 1));
}

#[test]
fn a_region_starts_in_an_empty_file_and_keeps_its_mode() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("default.capture");
    File::create(&path).unwrap();
    set_mode(&path, 0o640);
    let cache = options().write_through(true).open(&folder).unwrap();
    (0..20).for_each(|version| cache.put(1, value(1, version, 100_000)).unwrap());
    assert!(cache.stats().compactions > 0);
    cache.close().unwrap();
    assert_eq!(version_of(1, &options().open(&folder).unwrap().get(&1).unwrap()), 19);
    assert_mode(&path, 0o640);
}
