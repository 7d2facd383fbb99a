//! `grep` against GNU grep, byte for byte.

use std::fs;
use std::process::Command;

use crate::common::{Folder, joined, messages, needs};

/// Holds each log twice under one name: as a capture file, and as text in a folder of its own.
struct Pair(Folder);

impl Pair {
    fn new() -> Option<Self> {
        let version = Command::new(needs::program_path("grep")?).arg("--version").output().unwrap().stdout;
        if !version.starts_with(b"grep (GNU grep)") {
            needs::skip("GNU grep is not installed");
            return None;
        }
        let folder = Folder::new();
        fs::create_dir(folder.path("text")).unwrap();
        Some(Self(folder))
    }

    /// Record 0 is left out of every search, so that records' numbers equal lines'.
    fn add(&self, name: &str, lines: &[String]) {
        self.0.log(name, ["unused"].into_iter().chain(lines.iter().map(String::as_str)));
        self.0.write(&format!("text/{name}"), joined(lines));
    }

    /// Returns whether anything was selected.
    #[track_caller]
    fn compare(&self, arguments: &[&str]) -> bool {
        let mut gnu = Command::new("grep");
        gnu.args((!arguments.contains(&"-F")).then_some("-E")).args(arguments).current_dir(self.0.path("text"));
        let gnu = gnu.env("LC_ALL", "C.UTF-8").env_remove("GREP_COLORS").env_remove("GREP_COLOR").output().unwrap();
        let ours = self.0.command("grep --range 1..").args(arguments).output().unwrap();
        assert_eq!(ours.status.code(), gnu.status.code(), "{arguments:?}");
        let (ours, expected) = (String::from_utf8(ours.stdout).unwrap(), String::from_utf8(gnu.stdout).unwrap());
        assert!(ours == expected, "{arguments:?}\n{ours:.2000}\nbut GNU grep prints\n{expected:.2000}");
        gnu.status.success()
    }
}

#[test]
fn any_mix_of_flags_prints_what_gnu_grep_does() {
    const WORDS: [&str; 12] = ["a", "ab", "abc", "AB", "b_c", "c", "é", "Éa", "a.c", "-x", "7", ""];
    const PATTERNS: [&str; 14] =
        ["a", "ab", "a|ab|abc", "a.c", "^a", "c$", "[ab]+", "é", "-x", "b?c", "[[:digit:]]", "ab{,1}", "zz", "^$"];
    const FLAGS: [&str; 20] = [
        "-v",
        "-w",
        "-x",
        "-o",
        "-i",
        "-n",
        "-n",
        "-F",
        "-c",
        "-l",
        "-q",
        "-m1",
        "-m3",
        "-A0",
        "-A2",
        "-B1",
        "-C3",
        "-H",
        "--no-filename",
        "--color=always",
    ];
    let Some(pair) = Pair::new() else { return };
    let mut random = fastrand::Rng::with_seed(1);
    for name in ["one", "two"] {
        let mut line = |_| Vec::from_iter((0..random.usize(1..4)).map(|_| random.choice(WORDS).unwrap())).join(" ");
        pair.add(name, &Vec::from_iter((0..40).map(&mut line)));
    }
    let mut selections = 0;
    for _ in 0..500 {
        let mut arguments = Vec::from_iter((0..random.usize(..6)).map(|_| random.choice(FLAGS).unwrap()));
        for _ in 0..random.usize(1..3) {
            arguments.extend(["-e", random.choice(PATTERNS).unwrap()]);
        }
        arguments.extend(&["one", "two"][..random.usize(1..3)]);
        selections += usize::from(pair.compare(&arguments));
    }
    assert!((250..490).contains(&selections), "{selections}");
}

#[test]
fn empty_patterns_and_files_of_patterns_are_read_alike() {
    let Some(pair) = Pair::new() else { return };
    pair.add("log", &["a b", "", "c", "d  e"].map(String::from));
    for (name, patterns) in [("none", ""), ("two", "a\nc"), ("blank", "a\n\n")] {
        pair.0.write(name, patterns);
        pair.0.write(&format!("text/{name}"), patterns);
        for flag in ["-n", "-c", "-x", "-xv", "-w", "-o"] {
            pair.compare(&[flag, "-f", name, "log"]);
        }
    }
    let cases: [&[&str]; 8] = [
        &["", "log"],
        &["-e", "a\nc", "log"],
        &["-f", "two", "-e", "e", "log"],
        &["-f", "missing", "log"],
        &["-cm0", "a", "log"],
        &["-m", "-1", " ", "log"],
        &["-q", "a", "missing", "log"],
        &["-e", "a", "-e", "(", "log"],
    ];
    for arguments in cases {
        pair.compare(arguments);
    }
}

#[test]
fn context_and_limits_carry_across_the_parts_of_a_large_file() {
    let Some(pair) = Pair::new() else { return };
    pair.add("log", &messages(100_000));
    let cases =
        ["-nC2 error", "-nA60000 id=7.l", "-nB45000 id=99000", "-m20000 -A1 warn", "-cm30000 info", "-nvB1 =[iw]"];
    for case in cases {
        assert!(pair.compare(&Vec::from_iter(case.split(' ').chain(["log"]))));
    }
}
