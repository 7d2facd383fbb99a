//! The series in `tests/golden/series/`, which every release must read and add to. Its first file has been dropped.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use capturefile::series::{SeriesReader, SeriesWriter};

use crate::common::scratch;
use crate::support::{file, options, starts};

fn golden() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/series")
}

fn record(number: u64) -> Vec<u8> {
    format!("record {number}").into_bytes()
}

fn add_file(writer: &mut SeriesWriter, numbers: Range<u64>) {
    writer.rotate().unwrap();
    numbers.for_each(|number| assert_eq!(writer.append(&record(number)).unwrap(), number));
    writer.commit().unwrap();
}

#[track_caller]
fn assert_holds(folder: &Path, numbers: Range<u64>) {
    let reader = SeriesReader::open(folder).unwrap();
    assert_eq!(reader.numbers(), numbers);
    assert!(reader.range(..).map(|found| found.unwrap().to_vec()).eq(numbers.map(record)));
}

#[test]
fn the_golden_series_reads_and_goes_on() {
    assert_holds(&golden(), 10..30);
    let (_folder, path) = scratch();
    fs::create_dir(&path).unwrap();
    for first in starts(&golden()) {
        fs::write(file(&path, first), fs::read(file(&golden(), first)).unwrap()).unwrap();
    }
    let refusal = capturefile::Writer::open(file(&path, 10)).unwrap_err();
    assert!(refusal.to_string().contains("finished"), "{refusal}");
    add_file(&mut options().open(&path).unwrap(), 30..40);
    assert_holds(&path, 10..40);
}

#[test]
#[ignore = "records how the golden series was made; it leaves an existing one alone"]
fn write_missing_golden_series() {
    assert!(!golden().exists(), "the golden series is never overwritten");
    let mut writer = options().open(golden()).unwrap();
    [0..10, 10..20, 20..30].into_iter().for_each(|numbers| add_file(&mut writer, numbers));
    writer.trim(10).unwrap();
}
