//! Commands that keep running: idle pipes, followers, waiting and signals.

use std::io::{BufRead, BufReader};
use std::thread;
use std::time::Duration;

use capturefile::Writer;

use crate::common::{Folder, Ran, messages, rename_over, send, unlink};
use crate::stop::Stop;

#[test]
fn an_idle_pipe_gets_its_timed_commit() {
    let folder = Folder::new();
    let mut child = folder.start("append log --commit-interval 20ms");
    send(&mut child, "\n");
    folder.wait_for_records("log", 1);
    send(&mut child, "b\r\nhalf");
    folder.wait_for_records("log", 2);
    send(&mut child, " a line");
    Ran::of(child).bytes();
    assert_eq!(folder.lines("log"), ["", "b", "half a line"]);
}

#[test]
fn a_signal_keeps_what_was_read_and_says_how_much() {
    for (stop, unfinished) in [(Stop::Interrupt, 1), (Stop::Terminate, 1), (Stop::Interrupt, 6 << 20)] {
        let folder = Folder::new();
        folder.log("log", ["old"]);
        let mut child = folder.start("append log --commit-every 2");
        send(&mut child, "a\nb\nc\n");
        send(&mut child, "x".repeat(unfinished));
        folder.wait_for_records("log", 3);
        stop.send(&child);
        // This closes the pipe too, as the death of the program that fills it would.
        let ran = Ran::of(child);
        stop.assert_ended(ran.0.status);
        assert_eq!(ran.stderr(), "capture: interrupted; committed 4 records, and log holds 5 records\n");
        assert!(folder.lines("log") == ["old", "a", "b", "c", &"x".repeat(unfinished)]);
    }
}

#[test]
fn wait_takes_its_turn_after_the_other_writer() {
    let folder = Folder::new();
    let mut writer = Writer::open(folder.path("log")).unwrap();
    folder.write("input", "second\n");
    let child = folder.start("append log input --wait");
    thread::sleep(Duration::from_millis(200));
    writer.append(b"first").unwrap();
    writer.commit().unwrap();
    writer.close().unwrap();
    Ran::of(child).bytes();
    assert_eq!(folder.lines("log"), ["first", "second"]);
}

#[test]
fn a_follower_prints_each_committed_record_once_across_a_killed_writer() {
    let folder = Folder::new();
    folder.log("log", ["old", "a"]);
    let mut follower = folder.start("tail log -n 1 -f");
    let mut lines = BufReader::new(follower.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "a");

    let mut writer = folder.start("append log --commit-every 2");
    send(&mut writer, "b\nc\nlost\n");
    assert_eq!(lines.by_ref().take(2).collect::<Vec<_>>(), ["b", "c"]);
    writer.kill().unwrap();
    writer.wait().unwrap();
    folder.pipe("append log", "d\n").bytes();
    assert_eq!(lines.next().unwrap(), "d");

    folder.log("other", ["x"]);
    rename_over(&folder.path("other"), &folder.path("log"));
    assert_eq!(lines.next(), None);
    Ran::of(follower).says(1, "replaced");
}

#[test]
fn a_follower_that_is_behind_prints_all_before_it_reports_a_rename() {
    let folder = Folder::new();
    folder.log("log", messages(20_000));
    let mut follower = folder.start("tail log -n 20000 -f");
    let mut lines = BufReader::new(follower.stdout.take().unwrap()).lines().map(Result::unwrap);
    lines.next().unwrap();
    folder.log("log", ["last words"]);
    std::fs::rename(folder.path("log"), folder.path("old")).unwrap();
    assert_eq!(lines.last().unwrap(), "last words");
    Ran::of(follower).says(1, "moved");
}

#[test]
fn a_follower_resumes_at_a_number_that_is_yet_to_come() {
    let folder = Folder::new();
    folder.log("log", ["a"]);
    let mut follower = folder.start("tail log --from 2 -f");
    folder.log("log", ["b", "c"]);
    let first = BufReader::new(follower.stdout.take().unwrap()).lines().next();
    assert_eq!(first.unwrap().unwrap(), "c");
    Ran::of(follower).bytes();
}

#[test]
fn a_follower_of_the_name_waits_for_each_file_and_prints_all_of_it() {
    let folder = Folder::new();
    let mut follower = folder.start("tail log -n 1 -F");
    let mut lines = BufReader::new(follower.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut messages = BufReader::new(follower.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(messages.next().unwrap().ends_with("waiting for it"));
    let rotations: [fn(&Folder); 5] = [
        |_| {},
        |folder| std::fs::rename(folder.path("log"), folder.path("old")).unwrap(),
        |folder| unlink(&folder.path("log")),
        |folder| folder.write("log", ""),
        |folder| {
            folder.write("blank", "");
            rename_over(&folder.path("blank"), &folder.path("log"));
        },
    ];
    for (round, rotate) in rotations.into_iter().enumerate() {
        rotate(&folder);
        let records = [format!("{round}a"), format!("{round}b")];
        folder.log("log", &records);
        assert_eq!(lines.by_ref().take(2).collect::<Vec<_>>(), records);
    }
    drop(lines);
    assert!(follower.wait().unwrap().success());

    folder.write("text", "not a log\n");
    folder.run("tail text -F").says(3, "not a capture file");
}
