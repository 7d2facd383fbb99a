//! A file that can be neither written nor removed for a while.

use std::fs;
use std::path::Path;

use tempfile::tempdir;

use crate::common::eventually;
use crate::support::*;

/// Does `work` while a plain file stands in the folder's place, which stops even root.
fn while_out_of_reach(folder: &Path, work: impl FnOnce()) {
    let aside = folder.with_extension("aside");
    fs::rename(folder, &aside).unwrap();
    fs::write(folder, "").unwrap();
    work();
    fs::remove_file(folder).unwrap();
    fs::rename(&aside, folder).unwrap();
}

#[test]
#[cfg_attr(windows, ignore = "Windows will not move a folder with an open file in it")]
fn a_removal_fails_while_the_file_may_still_hold_the_value() {
    let parent = tempdir().unwrap();
    let folder = parent.path().join("caches");
    let cache = options().write_through(true).open(&folder).unwrap();
    cache.put(1, vec![1]).unwrap();
    while_out_of_reach(&folder, || {
        cache.put(2, vec![2]).unwrap_err();
        cache.remove(&1).unwrap_err();
    });
    eventually("the file was emptied", || cache.remove(&1).is_ok());
    cache.close().unwrap();
    assert_eq!(options().open(&folder).unwrap().get(&1), None);
}
