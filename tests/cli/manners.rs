//! What the commands leave alone, and what they point out: terminals, pipes, maps and structured files.

use capturefile::Writer;

use crate::common::{Folder, messages, needs};
#[cfg(target_os = "linux")]
use crate::common::{Ran, joined};

#[test]
fn every_reading_command_takes_either_access() {
    let folder = Folder::new();
    folder.log("log", messages(3000));
    folder.run("meta log --set note").bytes();
    folder.pipe("table put t", "k\tv\n").bytes();
    let commands = ["get log 7", "cat log", "tail log", "grep warn log", "meta log", "info log --json", "verify t"];
    for command in commands.into_iter().chain(["table get t k", "table scan t", "copy log @1", "recover log @2"]) {
        let run = |access| folder.run(&format!("{} --access {access}", command.replace('@', access))).bytes();
        assert!(run("read") == run("map"), "{command}");
    }
    assert!(folder.records("read1") == folder.records("log"));
}

needs::platform!(
    target_os = "linux",
    a_follower_leaves_its_pipe_alone_and_maps_only_if_it_may,
    "it needs Linux's pipe sizes and /proc"
);
#[test]
#[cfg(target_os = "linux")]
fn a_follower_leaves_its_pipe_alone_and_maps_only_if_it_may() {
    use std::io::{BufRead, BufReader};
    let folder = Folder::new();
    folder.log("followed", messages(3000));
    let usual = rustix::pipe::fcntl_getpipe_size(std::io::pipe().unwrap().0).unwrap();
    for (access, is_mapped) in [("map", true), ("read", false)] {
        let mut follower = folder.start(&format!("tail -f followed --access {access}"));
        let mut output = BufReader::new(follower.stdout.take().unwrap());
        output.skip_until(b'\n').unwrap();
        assert_eq!(rustix::pipe::fcntl_getpipe_size(output.get_ref()).unwrap(), usual);
        let maps = std::fs::read_to_string(format!("/proc/{}/maps", follower.id())).unwrap();
        assert_eq!(maps.contains("/followed"), is_mapped);
        drop(output);
        Ran::of(follower).bytes();
    }
}

needs::platform!(target_os = "linux", progress_is_drawn_only_in_the_foreground, "it needs Linux's script");
#[test]
#[cfg(target_os = "linux")]
fn progress_is_drawn_only_in_the_foreground() {
    if !needs::program("script") {
        return;
    }
    let folder = Folder::new();
    folder.write("input", joined(&messages(3000)));
    let shown = |ending: &str| {
        folder.write(
            "job",
            format!("set -m; stty cols 80 rows 24; $CAPTUREFILE_TEST_RUNNER \"$1\" append log input {ending}"),
        );
        let mut script = folder.script("script -qec \"sh job '$0'\" /dev/null </dev/null");
        Ran::of(script.env("TERM", "xterm").spawn().unwrap()).text()
    };
    let in_front = shown("");
    assert!(in_front.contains(" left") && in_front.contains("committed 3,000 records"), "{in_front:?}");
    let behind = shown("& wait");
    assert!(!behind.contains(" left") && !behind.contains("committed"), "{behind:?}");
    assert_eq!(folder.reader("log").len(), 6000);
}

#[test]
fn internal_records_come_with_a_hint() {
    let folder = Folder::new();
    for (name, hint) in [("table", "`capture table scan`"), ("pages", "a page file"), ("cache", "a cache")] {
        let mut writer =
            Writer::options().application(&format!("capturefile.{name}"), 1).open(folder.path(name)).unwrap();
        writer.append(b"internal").unwrap();
        writer.commit().unwrap();
        for command in ["cat {}", "grep n {}", "tail {}", "get {} 0"] {
            assert_eq!(folder.run(&command.replace("{}", name)).says(0, hint), b"internal\n");
        }
        folder.run(&format!("info {name}")).bytes();
    }
}

#[test]
fn table_put_skips_blank_rows() {
    let folder = Folder::new();
    folder.pipe("table put t", "\na\t1\n\t\n \t \t\r\n  \nb\t\n\n").bytes();
    assert_eq!(folder.run("table scan t").text(), "a\t1\nb\t\n");
    folder.pipe("table put t", "\n\t\nc\n").says(1, "line 3 has no tab");
}
