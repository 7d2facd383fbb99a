//! `get`, `cat` and `tail`.

use std::io::Read;

use crate::common::{Folder, Ran, joined, messages, needs};

#[test]
fn get_prints_in_the_order_asked_or_not_at_all() {
    let folder = Folder::new();
    folder.log("log", ["a", "b", "c"]);
    assert_eq!(folder.run("get log 2 0 2").text(), "c\na\nc\n");
    assert_eq!(folder.run("get log 0 3").says(1, "log: no record 3: it holds 3 records"), b"");
}

#[test]
fn ranges_are_half_open_and_clipped() {
    let folder = Folder::new();
    folder.log("log", ["a", "b", "c"]);
    for (range, expected) in [("1..2", "b"), ("1..", "bc"), ("..2", "ab"), ("2..99", "c"), ("1..1", ""), ("7..", "")] {
        assert_eq!(folder.run(&format!("cat log --format whole --range {range}")).text(), expected);
    }
    for range in ["2..1", "1", "a..b"] {
        folder.run(&format!("cat log --range {range}")).says(2, "--range");
    }
}

#[test]
fn cat_prints_several_files_in_turn() {
    let folder = Folder::new();
    folder.log("one", ["a", "b"]);
    folder.log("two", ["c", "d"]);
    assert_eq!(folder.run("cat one two one").text(), "a\nb\nc\nd\na\nb\n");
    assert_eq!(folder.run("cat one two one --range 1..5").text(), "b\nc\nd\na\n");
    assert_eq!(folder.run("cat one missing two").says(1, "missing"), b"a\nb\nc\nd\n");
    assert_eq!(folder.run("cat one missing two --range 1..").says(1, "missing"), b"b\n");
}

#[test]
fn tail_prints_the_last_records() {
    let folder = Folder::new();
    let events = messages(12);
    folder.log("log", &events);
    let cases = [("", 2), (" -n 1", 11), (" -n 0", 12), (" -n 99", 0), (" --from 1", 1), (" --from 99", 12)];
    for (options, first) in cases {
        assert_eq!(folder.run(&format!("tail log{options}")).text(), joined(&events[first..]));
    }
}

#[test]
fn a_large_file_comes_out_in_order_up_to_any_damage() {
    let folder = Folder::new();
    let events = messages(150_000);
    folder.log("log", &events);
    assert!(folder.run("cat log --range 7..149000").text() == joined(&events[7..149_000]));

    folder.damage("log");
    let sound = folder.reader("log").iter().take_while(Result::is_ok).count();
    assert!(folder.run("cat log").says(3, "damaged") == joined(&events[..sound]).as_bytes());
    folder.run(&format!("get log {sound}")).says(3, "damaged");
    assert_eq!(folder.run("grep -c id log").says(3, "damaged"), b"");
}

#[test]
fn a_reader_that_leaves_ends_the_command_quietly() {
    let folder = Folder::new();
    folder.log("log", messages(100_000));
    for command in ["cat log", "grep id log", "tail log -n 100000", "tail log -f", "tail log -F"] {
        let mut child = folder.start(command);
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        Ran::of(child).bytes();
    }
}

needs::platform!(target_os = "linux", output_that_cannot_be_written_is_an_error, "only Linux has /dev/full");
#[test]
#[cfg(target_os = "linux")]
fn output_that_cannot_be_written_is_an_error() {
    let folder = Folder::new();
    folder.log("log", ["a"]);
    for command in ["cat log", "get log 0", "tail log", "grep a log", "info log", "completions bash"] {
        let full = std::fs::OpenOptions::new().write(true).open("/dev/full").unwrap();
        Ran::of(folder.command(command).stdout(full).spawn().unwrap()).says(1, "standard output: No space left");
    }
}

#[test]
fn every_command_tells_a_missing_file_from_a_bad_one() {
    let folder = Folder::new();
    folder.write("text", "just some text\n".repeat(1000));
    folder.log("cut", messages(2000));
    let whole = folder.read("cut");
    folder.write("cut", &whole[..whole.len() - 1]);
    for command in
        ["cat {}", "get {} 0", "tail {}", "grep a {}", "meta {}", "meta {} --clear", "info {}", "copy {} new"]
    {
        for (file, status) in [("missing", 1), ("text", 3), ("cut", 3)] {
            assert_eq!(folder.run(&command.replace("{}", file)).says(status, file), b"");
        }
    }
    assert_eq!(folder.names(), ["cut", "text"]);
}

#[test]
fn habits_from_other_tools_are_refused_rather_than_misread() {
    let folder = Folder::new();
    folder.log("log", ["a", "b"]);
    folder.run("get log 1..5").says(2, "capture cat --range");
    folder.run("get log -1").says(2, "capture tail");
    folder.run("tail log -n +1").says(2, "capture cat --range");
    folder.run("append - log --format whole").says(2, "cannot be -");
    assert_eq!(folder.names(), ["log"]);
}
