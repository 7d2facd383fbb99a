//! `info`, `meta` and `completions`, and what reaches a terminal.

use capturefile::Writer;
use serde_json::Value;

use crate::common::{Folder, messages};

#[test]
fn info_reports_counts_and_sizes() {
    let folder = Folder::new();
    let events = messages(5000);
    folder.log("log", &events);
    let (record_bytes, file_bytes) = (events.concat().len(), folder.read("log").len());

    let json: Value = serde_json::from_str(&folder.run("info log --json").text()).unwrap();
    assert_eq!(json["format"], "native");
    assert_eq!(json["records"], 5000);
    assert_eq!(json["record_bytes"], record_bytes);
    assert_eq!(json["file_bytes"], file_bytes);
    assert_eq!(json["metadata_bytes"], Value::Null);

    let text = folder.run("info log").text();
    let ratio = format!("{:.2}", record_bytes as f64 / file_bytes as f64);
    for expected in ["5,000\n", &ratio, "blocks)", "Last commit  number 1, at 20"] {
        assert!(text.contains(expected), "{expected} in {text}");
    }
}

#[test]
fn metadata_is_exact_and_empty_differs_from_none() {
    let folder = Folder::new();
    folder.log("log", ["a"]);
    folder.write("value", b"\xff\0\n");
    for (change, expected) in [("--set text", &b"text"[..]), ("--set-file value", b"\xff\0\n"), ("--set=", b"")] {
        folder.run(&format!("meta log {change}")).bytes();
        assert_eq!(folder.run("meta log").bytes(), expected);
    }
    folder.pipe("meta log --set-file -", "piped").bytes();
    folder.run("meta log --set-file missing").says(1, "missing");
    folder.run("meta log --set a --clear").says(2, "--clear");
    assert_eq!(folder.run("meta log").text(), "piped");
    folder.run("meta log --clear").bytes();
    folder.run("meta log").says(1, "has no metadata");
    assert_eq!(folder.lines("log"), ["a"]);
}

#[test]
fn names_tags_and_metadata_cannot_control_a_terminal() {
    // Windows allows no quote in a name, and nothing below a space.
    const EVIL: &str = if cfg!(windows) { "\u{9b}2J\u{202e}\x7f" } else { "\x1b]0;\"\x07\u{9b}2J\r\u{202e}\x7f" };
    let folder = Folder::new();
    folder.log("plain", ["a"]);
    let options = Writer::options().application(EVIL, 1).initial_metadata(&[EVIL.as_bytes(), b"\x9b"].concat());
    options.open(folder.path(EVIL)).unwrap().close().unwrap();

    let commands = [
        "info {}",
        "info {} --json",
        "get {} 0",
        "cat x{}",
        "copy plain {} new",
        "grep -c a plain {}",
        "info plain {}",
    ];
    for command in commands {
        let output = folder.run(&command.replace("{}", EVIL)).0;
        let shown = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(shown.contains("2J"), "{command}: {shown:?}");
        assert!(!shown.contains(|c: char| c == '\u{202e}' || (c.is_control() && c != '\n')), "{command}: {shown:?}");
    }
    let json: Value = serde_json::from_str(&folder.run(&format!("info {EVIL} --json")).text()).unwrap();
    assert_eq!(json["path"], EVIL);
    assert_eq!(json["application"]["tag"], EVIL);
}

#[test]
fn completions_know_the_options() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(Folder::new().run(&format!("completions {shell}")).text().contains("commit-interval"));
    }
}
