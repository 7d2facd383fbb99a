//! Regions that a release has written must open for ever.

use std::fs;
use std::path::{Path, PathBuf};

use capturefile::cache::{Cache, CacheOptions, EntryOptions};

use crate::support::*;

type Options = CacheOptions<String, (u32, String)>;

fn regions() -> Vec<(&'static str, Options)> {
    #[cfg(feature = "encryption")]
    use capturefile::cache::{Compressed, Encrypted, Serde};
    vec![
        ("plain", Cache::options()),
        #[cfg(feature = "encryption")]
        ("sealed", Cache::options_with(Encrypted::new(Compressed::new(Serde), "golden"))),
    ]
}

fn golden_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cache/golden")
}

fn entry(number: u32) -> (u32, String) {
    (number, "ab".repeat(number as usize))
}

#[test]
fn the_golden_regions_keep_their_values_and_their_limits() {
    for (name, options) in regions() {
        let (folder, file, clock) = (tempfile::tempdir().unwrap(), format!("{name}.capture"), Clock::default());
        fs::copy(golden_folder().join(&file), folder.path().join(&file)).unwrap();
        let cache = options.region(name).clock(clock.reader()).open(&folder).unwrap();
        assert_eq!(sorted(cache.keys()), ["eternal", "idle", "mortal"]);
        assert_eq!(cache.get_many(["eternal", "mortal", "idle"]), [1, 30, 2000].map(|number| Some(entry(number))));
        clock.advance(10);
        assert_eq!(sorted(cache.keys()), ["eternal", "mortal"]);
        clock.advance(90);
        assert_eq!(cache.keys(), ["eternal"]);
    }
}

#[test]
#[ignore = "records how the golden files were made; it leaves existing ones alone"]
fn write_missing_golden_files() {
    for (name, options) in regions() {
        if !golden_folder().join(format!("{name}.capture")).exists() {
            let cache = options.region(name).clock(Clock::default().reader()).open(golden_folder()).unwrap();
            cache.put("eternal".into(), entry(1)).unwrap();
            cache.put("removed".into(), entry(2)).unwrap();
            cache.put_with("mortal".into(), entry(30), &EntryOptions::default().max_life(seconds(100))).unwrap();
            cache.put_with("idle".into(), entry(2000), &EntryOptions::default().max_idle(seconds(10))).unwrap();
            cache.save().unwrap();
            cache.remove("removed").unwrap();
            cache.close().unwrap();
        }
    }
    the_golden_regions_keep_their_values_and_their_limits();
}
