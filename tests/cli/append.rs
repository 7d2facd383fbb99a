//! What `append` commits, and what it refuses.

use std::fs::{self, File};
use std::io::{self, Read};

use capturefile::{MAX_RECORD_BYTES, Writer};

use crate::common::{Folder, Ran, gzip, joined, messages, not_found, zstd};

#[test]
fn lines_round_trip_under_each_codec() {
    let folder = Folder::new();
    let text = joined(&messages(30_000));
    folder.write("input", &text);
    for codec in ["auto", "lz4", "zstd", "none"] {
        assert_eq!(folder.run(&format!("append {codec} input --codec {codec}")).text(), "");
        assert!(folder.run(&format!("cat {codec}")).text() == text, "{codec}");
    }
    let blocks = |codec| folder.reader(codec).info().blocks;
    assert!(blocks("auto").tokens > 0 && blocks("lz4").lz4 > 0 && blocks("zstd").zstd > 0 && blocks("none").raw > 0);
}

#[test]
fn inputs_are_appended_in_order_in_one_commit() {
    let folder = Folder::new();
    folder.log("log", ["old"]);
    let before = folder.reader("log").info().commit;
    folder.write("a", "no line end");
    folder.write("empty", "");
    folder.pipe("append log a empty - a --metadata done --durability relaxed", "piped\n").bytes();
    assert_eq!(folder.lines("log"), ["old", "no line end", "piped", "no line end"]);
    assert_eq!(folder.reader("log").info().commit, before + 1);
    assert_eq!(folder.run("meta log").text(), "done");
}

#[test]
fn a_failure_keeps_earlier_commits_and_sets_no_metadata() {
    let folder = Folder::new();
    folder
        .pipe("append log --format base64 --commit-every 2 --metadata done", "YQ==\nYg==\nYw==\n!")
        .says(1, "standard input: line 4 is not base64; committed 2 records, and log holds 2 records");
    assert_eq!(folder.lines("log"), ["a", "b"]);
    folder.run("meta log").says(1, "log: has no metadata");
}

#[test]
#[cfg_attr(windows, ignore = "Windows has no ulimit")]
fn running_out_of_room_keeps_earlier_commits() {
    let folder = Folder::new();
    let events = messages(20_000);
    folder.write("input", joined(&events));
    let ran = folder.run_limited("-f 1000", "append log input --codec none --commit-every 700");
    let kept = folder.lines("log");
    assert!(!kept.is_empty() && kept.len().is_multiple_of(700) && events.starts_with(&kept));
    assert!(ran.stderr().replace(',', "").contains(&format!("committed {} records", kept.len())));
    ran.says(1, "File too large");
    folder.pipe("append log", "more").bytes();
}

#[test]
fn an_unreadable_input_commits_nothing_and_creates_nothing() {
    let folder = Folder::new();
    folder.write("good", "a\nb\n");
    fs::create_dir(folder.path("folder")).unwrap();
    folder.run("append log good missing --commit-every 1").says(1, &format!("missing: {}", not_found()));
    folder.run("append log good folder --commit-every 1").says(1, "folder: is a directory; nothing was committed");
    assert_eq!(folder.names(), ["folder", "good"]);
}

#[test]
fn cut_or_corrupt_compressed_input_commits_nothing() {
    let folder = Folder::new();
    let text = joined(&messages(8000));
    for (name, packed) in [("gzip", gzip(&text)), ("zstd", zstd(&text))] {
        let mut corrupt = packed.clone();
        corrupt[packed.len() / 2] ^= 1;
        for bad in [&packed[..5], &packed[..packed.len() / 2], &packed[..packed.len() - 1], &corrupt] {
            folder.write("input", bad);
            folder.pipe("append log", bad).says(1, &format!("the {name} data"));
            folder.run("append log input --commit-every 10").says(1, &format!("the {name} data"));
            assert_eq!(folder.reader("log").len(), 0);
        }
    }
}

#[test]
fn checking_a_compressed_standard_input_does_not_use_it_up() {
    let folder = Folder::new();
    folder.write("input", gzip("a\nb\n"));
    let stdin = File::open(folder.path("input")).unwrap();
    Ran::of(folder.command("append log --commit-every 1").stdin(stdin).spawn().unwrap()).bytes();
    assert_eq!(folder.lines("log"), ["a", "b"]);
}

#[test]
fn a_file_is_not_appended_to_itself_under_any_name() {
    let folder = Folder::new();
    folder.log("log", ["a"]);
    fs::hard_link(folder.path("log"), folder.path("link")).unwrap();
    folder.run("append log ./log").says(1, "to itself");
    folder.run("append log link").says(1, "to itself");
    let stdin = File::open(folder.path("log")).unwrap();
    Ran::of(folder.command("append log").stdin(stdin).spawn().unwrap()).says(1, "to itself");
    assert_eq!(folder.lines("log"), ["a"]);
}

#[test]
fn swapped_arguments_leave_the_text_file_unchanged() {
    let folder = Folder::new();
    folder.write("notes", "precious\n");
    folder.pipe("append notes", "a\n").says(3, "not a capture file");
    folder.log("log", ["a"]);
    folder.run("append notes log").says(3, "the file to write comes first");
    assert_eq!(folder.read("notes"), b"precious\n");
}

#[test]
fn an_empty_folder_is_refused_with_the_way_to_start_a_series() {
    let folder = Folder::new();
    folder.run("append .").says(3, "--rotate-size or --rotate-every starts a series");
    assert!(folder.names().is_empty());
}

#[test]
fn a_locked_file_has_its_own_status() {
    let folder = Folder::new();
    let _writer = Writer::open(folder.path("log")).unwrap();
    folder.pipe("append log", "a\n").says(4, "locked");
    folder.run("meta log --set a").says(4, "locked");
}

#[test]
fn wrong_usage_touches_nothing() {
    let folder = Folder::new();
    for options in ["--commit-every 0", "--commit-interval soon", "--encoding elvish", "--encoding latin1 --format nul"]
    {
        folder.run(&format!("append log {options}")).says(2, options.split(' ').next().unwrap());
    }
    assert!(folder.names().is_empty());
}

#[test]
fn a_size_over_the_record_limit_is_refused_unread() {
    let folder = Folder::new();
    File::create(folder.path("sparse")).unwrap().set_len(MAX_RECORD_BYTES + 1).unwrap();
    folder.run("append log sparse --format whole").says(1, "sparse: its 4294967297 bytes are over the limit");
    folder.pipe("append log --format framed", (1u64 << 60).to_le_bytes()).says(1, "over the limit");
    assert_eq!(folder.reader("log").len(), 0);
}

#[test]
#[ignore = "pipes 4 GiB"]
fn a_line_over_the_record_limit_commits_nothing() {
    let folder = Folder::new();
    let mut child = folder.start("append log --codec lz4");
    let mut input = b"short\n".chain(io::repeat(b'x').take(MAX_RECORD_BYTES + 1));
    io::copy(&mut input, child.stdin.as_mut().unwrap()).unwrap();
    Ran::of(child).says(1, "standard input: a record is over the limit");
    assert_eq!(folder.reader("log").len(), 0);
}
