//! Every command on a series.

use std::fs;
use std::io::{BufRead, BufReader};
use std::ops::Range;

use capturefile::series::{SeriesReader, SeriesWriter};
use serde_json::Value;

use crate::common::{Folder, Ran, Running, eventually, needs, send};

fn lines(numbers: Range<u64>) -> String {
    numbers
        .map(|number| format!("2024-05-07T{:02}:{:02}:00Z event {number}\n", number / 60 % 24, number % 60))
        .collect()
}

fn name(first: u64) -> String {
    format!("log{}{first:020}.capture", std::path::MAIN_SEPARATOR)
}

fn numbers(folder: &Folder) -> Option<Range<u64>> {
    SeriesReader::open(folder.path("log")).ok().map(|series| series.numbers())
}

/// Records 200 to 1,000, in files of 100.
fn trimmed() -> Folder {
    let folder = Folder::new();
    folder.pipe("append log --rotate-size 1 --commit-every 100 --metadata kept", lines(0..1000)).bytes();
    folder.run("trim log --before 250").bytes();
    folder
}

#[test]
fn the_reading_commands_use_the_series_numbers() {
    let folder = trimmed();
    assert_eq!(folder.run("cat log").text(), lines(200..1000));
    assert_eq!(folder.run("cat log --range 290..310 --access read").text(), lines(290..310));
    assert_eq!(folder.run("cat log --range ..205").text(), lines(200..205));
    assert_eq!(folder.run("cat log --since 2024-05-07T09:50Z --until 2024-05-07T10:10Z").text(), lines(590..610));
    assert_eq!(folder.run("get log 999 200").text(), lines(999..1000) + &lines(200..201));
    assert_eq!(folder.run("tail log -n 150").text(), lines(850..1000));
    assert_eq!(folder.run("tail log -n 5000").text(), lines(200..1000));
    assert_eq!(folder.run("grep -n -B1 t.300$ log").text(), format!("299-{}300:{}", lines(299..300), lines(300..301)));
    assert_eq!(folder.run("meta log").text(), "kept");
    folder.run("meta log --set other").bytes();
    assert_eq!(folder.run("meta log").text(), "other");

    let info: Value = serde_json::from_str(&folder.run("info log --json").text()).unwrap();
    assert_eq!([&info["first"], &info["records"], &info["files"]], [200, 800, 9]);
    assert!(folder.run("info log").text().contains("9 files, from record 200"));
    assert!(folder.run("verify log").text().contains("intact, 800 records; closed cleanly"));
    folder.run("copy log part --range 350..650").bytes();
    assert_eq!(folder.run("cat part").text(), lines(350..650));
    assert_eq!(folder.run(&format!("get {} 0", name(300))).text(), lines(300..301));
}

#[test]
fn a_dropped_record_gives_status_1_and_the_first_number_kept() {
    let folder = trimmed();
    for command in ["get log 500 199", "cat log --range 199..", "tail log --from 199", "copy log new --range 199..300"]
    {
        assert!(folder.run(command).says(1, "record 199 has been dropped: the first one kept is 200").is_empty());
    }
    folder.run("get log 1000").says(1, "numbered from 200");
    folder.run("trim log --before 99999").bytes();
    folder.pipe("append log", "next").bytes();
    assert_eq!(folder.run("grep -n next log").text(), "1000:next\n");
}

#[test]
fn a_missing_file_is_named_and_recovery_keeps_the_numbers() {
    let folder = trimmed();
    fs::remove_file(folder.path(&name(500))).unwrap();
    assert_eq!(folder.run("cat log").says(3, &name(500)), lines(200..500).as_bytes());
    for (command, status) in [("verify log", 3), ("verify log --json", 3), ("recover log saved", 5)] {
        let output = folder.run(command).0;
        // JSON doubles a backslash.
        let printed = String::from_utf8(output.stdout).unwrap().replace(r"\\", r"\");
        assert!(output.status.code() == Some(status) && printed.contains(&name(500)));
    }
    assert_eq!(folder.run("cat saved").text(), lines(200..500) + &"\n".repeat(100) + &lines(600..1000));
    folder.run("verify saved").bytes();
}

#[test]
fn what_is_not_a_series_is_refused() {
    let folder = trimmed();
    folder.log("file", ["a"]);
    folder.pipe("append file --rotate-size 1MB", "b").says(1, "only a folder");
    folder.run("trim file --before 1").says(1, "only a series");
    folder.pipe("append new --keep-for 30d", "b").says(2, "--rotate-size");
    for option in ["size 0", "size 1XB", "size=-1K", "size nan", "every 0s", "every 30"] {
        folder.pipe(&format!("append new --rotate-{option}"), "b").says(2, "such as");
    }
    folder.write("log/notes.txt", "mine");
    for command in ["cat log", "append log --rotate-every 1d --keep-size 1", "trim log --before 900", "verify log"] {
        folder.pipe(command, "").says(3, "notes.txt");
    }
    assert_eq!((folder.names().len(), fs::read_dir(folder.path("log")).unwrap().count()), (2, 10));
}

#[test]
fn a_large_input_is_cut_into_files_of_about_the_size_asked_for() {
    let folder = Folder::new();
    folder.write("input", lines(0..100_000));
    folder.run("append log input --codec none --rotate-size 0.25MiB --keep-size 1000KB").bytes();
    let sizes: Vec<_> =
        fs::read_dir(folder.path("log")).unwrap().map(|file| file.unwrap().metadata().unwrap().len()).collect();
    assert!(
        sizes.len() >= 3 && sizes.iter().all(|&size| size < 290_000) && sizes.iter().sum::<u64>() <= 1_000_000,
        "{sizes:?}"
    );
    assert_eq!(folder.run("cat log").text(), lines(numbers(&folder).unwrap().start..100_000));
}

#[test]
fn records_are_committed_and_age_while_the_input_is_idle() {
    let folder = Folder::new();
    let mut append = folder.start("append log --rotate-every 1h --keep-for 100ms");
    send(&mut append, lines(0..3));
    eventually("all is dropped", || numbers(&folder) == Some(3..3));
    folder.pipe("append log", "other").says(4, "locked");
    Ran::of(append).bytes();
}

#[test]
#[cfg_attr(windows, ignore = "Windows will not rename a folder with an open file in it")]
fn append_keeps_counting_when_its_folder_is_taken_away() {
    let folder = Folder::new();
    let mut append = folder.start("append log --rotate-size 1MB --commit-interval 5ms");
    send(&mut append, lines(0..3));
    eventually("they are committed", || numbers(&folder) == Some(0..3));
    fs::rename(folder.path("log"), folder.path("old")).unwrap();
    send(&mut append, lines(3..5));
    Ran::of(append).says(0, "renamed");
    assert_eq!((folder.run("cat old log").text(), numbers(&folder)), (lines(0..5), Some(3..5)));
}

#[test]
fn a_follower_crosses_files_and_is_told_what_it_missed() {
    let folder = trimmed();
    let mut tail = Running(folder.start("tail -f log --from 150"));
    let mut output = BufReader::new(tail.0.stdout.take().unwrap()).lines().map(|line| line.unwrap() + "\n");
    assert_eq!(output.by_ref().take(800).collect::<String>(), lines(200..1000));
    let warning = BufReader::new(tail.0.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    assert!(warning.contains("missed 50 records (150..200)"), "{warning}");
    folder.pipe("append log --rotate-size 1 --commit-every 7", lines(1000..1100)).bytes();
    assert_eq!(output.take(100).collect::<String>(), lines(1000..1100));
}

#[test]
fn a_full_disk_loses_no_commit_and_can_be_trimmed() {
    let Some(disk) = needs::small_disk(1 << 20) else { return };
    let (folder, log) = (Folder::new(), disk.path.join("log"));
    let append = format!("append {} --codec none --rotate-size 200KiB", log.display());
    folder.write("input", lines(0..100_000));
    let ran = folder.run(&format!("{append} input"));
    let end = SeriesReader::open(&log).unwrap().numbers().end;
    assert!(ran.stderr().replace(',', "").contains(&format!("committed {end} records")), "{}", ran.stderr());
    ran.says(1, "No space left");
    let _ = fs::write(disk.path.join("filler"), vec![1; 1 << 20]);

    assert_eq!(folder.run(&format!("cat {}", log.display())).text(), lines(0..end));
    folder.run(&format!("trim {} --before {end}", log.display())).bytes();
    assert_eq!(SeriesWriter::open(&log).unwrap().numbers(), end..end);
    folder.pipe(&append, "more").bytes();
}
