//! `append` with early commits, as a service's log: signals, rotation and odd input.

use std::fs::{self, File};
use std::process::Child;

use crate::common::{
    Folder, Ran, assert_mode, eventually, joined, messages, needs, rename_over, send, set_mode, unlink,
};
use crate::stop::{STOPS, Stop};

/// Starts `append`, and returns once it has committed "first" and "second".
fn start(folder: &Folder) -> Child {
    let mut child = folder.start("append log --commit-every 2");
    send(&mut child, "first\nsecond\n");
    folder.wait_for_records("log", 2);
    child
}

fn empty(folder: &Folder) {
    File::create(folder.path("log")).unwrap();
}

#[test]
fn a_signal_commits_at_once_and_the_last_words_follow() {
    for stop in STOPS {
        let folder = Folder::new();
        let mut child = folder.start("append log --commit-interval 1h --metadata complete");
        folder.wait_for_records("log", 0);
        send(&mut child, "request\n");
        stop.send(&child);
        folder.wait_for_records("log", 1);
        send(&mut child, "stopped cleanly\n");
        stop.assert_ended(Ran::of(child).0.status);
        assert_eq!(folder.lines("log"), ["request", "stopped cleanly"]);
        folder.run("meta log").says(1, "no metadata");
    }
}

#[test]
fn a_pipe_that_stays_open_is_left_after_a_while_or_a_second_signal() {
    for second in [Some(Stop::Interrupt), None] {
        let folder = Folder::new();
        let mut child = start(&folder);
        send(&mut child, "third\nhalf a li");
        let _open = child.stdin.take();
        Stop::Terminate.send(&child);
        folder.wait_for_records("log", 3);
        second.into_iter().for_each(|second| second.send(&child));
        Stop::Terminate.assert_ended(Ran::of(child).0.status);
        assert_eq!(folder.lines("log"), ["first", "second", "third"]);
    }
}

#[test]
fn without_early_commits_a_signal_commits_nothing() {
    for stop in STOPS {
        for command in ["append log", "table put log"] {
            let folder = Folder::new();
            let mut child = folder.start(command);
            eventually("the file appeared", || folder.path("log").exists());
            send(&mut child, "key\tvalue\n");
            // The end of the input could overtake the closing of a console.
            let _open = (cfg!(windows) && matches!(stop, Stop::HangUp)).then(|| child.stdin.take());
            stop.send(&child);
            let ran = Ran::of(child);
            stop.assert_ended(ran.0.status);
            assert!(ran.stderr().contains("interrupted; nothing was committed"), "{}", ran.stderr());
            assert_eq!(folder.run("grep -c value log").says(1, ""), b"0\n");
        }
    }
}

/// The records of "log". A cut can come after the commit of [`start`] shows but before it returns, and then it is repeated.
fn lines_after_a_cut(folder: &Folder) -> Vec<String> {
    let mut lines = folder.lines("log");
    if lines.starts_with(&["first", "second"].map(String::from)) { lines.split_off(2) } else { lines }
}

needs::platform!(unix, ignored_signals_stay_ignored, "it needs a Unix shell");
#[test]
#[cfg(unix)]
fn ignored_signals_stay_ignored() {
    let folder = Folder::new();
    let mut child = folder
        .script("trap '' HUP INT; exec $CAPTUREFILE_TEST_RUNNER \"$0\" append log --commit-every 1")
        .spawn()
        .unwrap();
    send(&mut child, "a\n");
    folder.wait_for_records("log", 1);
    Stop::HangUp.send(&child);
    Stop::Interrupt.send(&child);
    send(&mut child, "b\n");
    Ran::of(child).bytes();
    assert_eq!(folder.lines("log"), ["a", "b"]);
}

#[test]
fn a_file_that_is_taken_away_is_followed_by_a_new_one_as_private() {
    type Way = (fn(&Folder), &'static str);
    let ways: [Way; 3] = [
        (|folder| fs::rename(folder.path("log"), folder.path("old")).unwrap(), "renamed"),
        (|folder| unlink(&folder.path("log")), "removed"),
        (empty, "emptied"),
    ];
    for (take_away, word) in ways {
        let folder = Folder::new();
        folder.log("log", [""; 0]);
        set_mode(&folder.path("log"), 0o600);
        let mut child = start(&folder);
        send(&mut child, "pending\n");
        take_away(&folder);
        send(&mut child, "later\nlast\n");
        Ran::of(child).says(0, word);
        let lines = if word == "emptied" { lines_after_a_cut(&folder) } else { folder.lines("log") };
        assert_eq!(lines, ["pending", "later", "last"], "{word}");
        assert_mode(&folder.path("log"), 0o600);
        if word == "renamed" {
            assert_eq!(folder.lines("old"), ["first", "second"]);
        } else {
            assert_eq!(folder.names(), ["log"]);
        }
    }
}

#[test]
fn a_log_that_takes_the_files_place_is_continued() {
    let folder = Folder::new();
    let mut child = start(&folder);
    folder.log("other", ["restored"]);
    rename_over(&folder.path("other"), &folder.path("log"));
    send(&mut child, "later\n");
    Ran::of(child).says(0, "replaced");
    assert_eq!(folder.lines("log"), ["restored", "later"]);
}

#[test]
fn what_is_left_of_a_cut_file_is_kept() {
    let folder = Folder::new();
    let mut child = start(&folder);
    File::options().write(true).open(folder.path("log")).unwrap().set_len(5000).unwrap();
    let left = folder.read("log");
    send(&mut child, "later\n");
    Ran::of(child).says(0, "log.damaged-1");
    assert_eq!(lines_after_a_cut(&folder), ["later"]);
    assert!(folder.read("log.damaged-1") == left);
}

#[test]
fn more_pending_records_than_memory_holds_move_too() {
    let lines: Vec<_> =
        (0..40).map(|number| format!("{number} ").repeat(100 << (number % 13))).cycle().take(520).collect();
    assert!(joined(&lines).len() > 80 << 20);
    let folder = Folder::new();
    let mut child = folder.start("append log --commit-every 1000 --codec lz4");
    send(&mut child, joined(&lines[..400]));
    empty(&folder);
    send(&mut child, joined(&lines[400..]));
    unlink(&folder.path("log"));
    Ran::of(child).says(0, "going on in a new file");
    assert!(folder.lines("log") == lines);
}

#[test]
fn without_early_commits_a_file_that_is_taken_away_is_an_error() {
    let folder = Folder::new();
    let mut child = folder.start("append log");
    folder.wait_for_records("log", 0);
    fs::rename(folder.path("log"), folder.path("old")).unwrap();
    send(&mut child, "a\n");
    Ran::of(child).says(1, "nothing was committed");
    assert_eq!(folder.names(), ["old"]);
}

#[test]
fn every_line_survives_logrotate_once() {
    let Some(logrotate) = needs::program_path("logrotate") else { return };
    let lines = messages(3000);
    for directive in ["create", "nocreate", "copytruncate"] {
        let folder = Folder::new();
        folder.write("conf", format!("{} {{\nrotate 5\n{directive}\n}}\n", folder.path("log").display()));
        set_mode(&folder.path("conf"), 0o644);
        let mut child = folder.start("append log --commit-every 1000 --durability relaxed");
        // Half of each commit's lines are pending while the file is rotated.
        send(&mut child, joined(&lines[..500]));
        for part in lines[500..2500].chunks(1000) {
            send(&mut child, joined(part));
            folder.wait_for_records("log", 1000);
            folder.shell(&format!("{} --force --state state conf", logrotate.display())).bytes();
        }
        send(&mut child, joined(&lines[2500..]));
        Ran::of(child).says(0, "going on in a new file");
        assert!(["log.2", "log.1", "log"].map(|name| folder.lines(name)).concat() == lines, "{directive}");
    }
}

#[test]
fn a_long_progress_bar_does_not_end_a_live_job() {
    let folder = Folder::new();
    let step = "#".repeat(1023);
    let input = format!("{step}\r").repeat(17 << 10) + "done\r\nserving\n";
    folder.pipe("append log --commit-interval 1h --codec lz4", input).says(0, "from here on, lines end at LF");
    let mut expected = vec![step; 17 << 10];
    expected.extend(["done".into(), "serving".into()]);
    assert!(folder.lines("log") == expected);
}

#[test]
fn bytes_of_another_encoding_do_not_end_a_live_job() {
    let folder = Folder::new();
    folder.pipe("append log --commit-every 1 --encoding utf-8", b"a\nb\xff\nc\n").says(0, "U+FFFD");
    assert_eq!(folder.lines("log"), ["a", "b\u{fffd}", "c"]);
}

needs::platform!(unix, a_non_blocking_pipe_is_waited_for, "only Unix has such pipes");
#[test]
#[cfg(unix)]
fn a_non_blocking_pipe_is_waited_for() {
    use std::io::Write;
    let folder = Folder::new();
    let (reading, mut writing) = std::io::pipe().unwrap();
    rustix::io::ioctl_fionbio(&reading, true).unwrap();
    let child = folder.command("append log --commit-every 1").stdin(reading).spawn().unwrap();
    for count in 1..=2 {
        writing.write_all(b"line\n").unwrap();
        folder.wait_for_records("log", count);
    }
    drop(writing);
    Ran::of(child).bytes();
}

#[test]
fn a_long_unfinished_line_holds_up_no_commit() {
    let folder = Folder::new();
    let mut child = folder.start("append log --commit-interval 1h --codec lz4");
    send(&mut child, format!("short\n{}", "x".repeat(9 << 20)));
    Stop::Terminate.send(&child);
    folder.wait_for_records("log", 1);
    send(&mut child, "\n");
    drop(Ran::of(child));
    assert_eq!(folder.records("log")[1].len(), 9 << 20);
}

#[test]
fn record_start_joins_lines_within_each_input() {
    let folder = Folder::new();
    folder.write("one", "stray\n\n1 failed\r\n  at a\r\n  at b\n2 fine\n");
    folder.write("two", "  at c\n3 failed\n  at d");
    folder.run(r"append log one two --record-start ^\d").bytes();
    assert_eq!(folder.lines("log"), ["stray\n", "1 failed\n  at a\n  at b", "2 fine", "  at c", "3 failed\n  at d"]);
    folder.run("append log one --record-start (").says(2, "--record-start");
    folder.run("append log one --record-start a --format nul").says(2, "--record-start");
}

#[test]
fn an_idle_pipe_gets_its_last_joined_record_committed() {
    for option in ["--commit-interval 20ms", "--commit-every 1"] {
        let folder = Folder::new();
        let mut child = folder.start(&format!(r"append log --record-start ^\d {option}"));
        send(&mut child, "1 fine\n2 failed\n  at a\n");
        folder.wait_for_records("log", 2);
        send(&mut child, "3 failed\n  at b\n");
        Stop::Terminate.send(&child);
        drop(Ran::of(child));
        assert_eq!(folder.lines("log"), ["1 fine", "2 failed\n  at a", "3 failed\n  at b"]);
    }
}
