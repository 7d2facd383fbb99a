//! Where platforms differ: line ends, names, wildcards and consoles.

use std::fs;

use crate::common::{Folder, Ran};

#[test]
fn every_byte_passes_through_pipes_unchanged() {
    let folder = Folder::new();
    // In text mode, Windows' C library would change line ends and stop at Ctrl-Z.
    let bytes: Vec<u8> = b"a\r\nb\n\x1a".iter().copied().chain(0..=255).cycle().take(300_000).collect();
    folder.pipe("append log --format whole", &bytes).bytes();
    assert!(folder.records("log") == [&bytes[..]]);
    for command in ["cat log", "get log 0", "tail log", "grep a log"] {
        assert!(folder.run(&format!("{command} --format whole")).bytes() == bytes, "{command}");
    }
    folder.pipe("append lines --format lines", &bytes).bytes();
    assert!(folder.run("cat lines").bytes() == [&bytes[..], b"\n"].concat());
}

#[test]
fn paths_may_be_long_and_in_any_script() {
    let folder = Folder::new();
    for deep in ["журнал-日誌-🪵".to_owned(), vec!["é".repeat(50); 7].join("/")] {
        fs::create_dir_all(folder.path(&deep)).unwrap();
        folder.write(&format!("{deep}/input"), "ключ\t値\n");
        let run = |command: &str| folder.run(&command.replace('@', &format!("{deep}/"))).text();
        for command in [
            "append @log @input --metadata ½",
            "copy @log @copy",
            "recover @copy @saved",
            "append @series @input --rotate-size 1",
            "verify @series",
            "table put @table @input",
            "table compact @table",
        ] {
            run(command);
        }
        assert_eq!(run("cat @saved @series"), "ключ\t値\n".repeat(2));
        assert_eq!(run("grep -l 値 @log"), format!("{deep}/log\n"));
        assert_eq!([run("table get @table ключ"), run("meta @saved")], ["値\n", "½"]);
        folder.run(&format!("cat {deep}/missing")).says(1, &deep);
    }
}

#[test]
fn the_null_device_is_an_empty_input() {
    let folder = Folder::new();
    folder.run(if cfg!(windows) { "append log NUL" } else { "append log /dev/null" }).bytes();
    Ran::of(folder.command("append log").stdin(std::process::Stdio::null()).spawn().unwrap()).bytes();
    assert_eq!(folder.reader("log").len(), 0);
}

#[test]
fn patterns_keys_and_values_are_never_taken_for_wildcards() {
    let folder = Folder::new();
    folder.pipe("append ab --metadata a*", "b\na?\n").bytes();
    assert_eq!(folder.run("meta ab").text(), "a*");
    assert_eq!(folder.run("grep -F a? ab").text(), "a?\n");
    folder.pipe("table put t", "*\t1\nab\t2\nt\t3\n").bytes();
    folder.run("table delete t *").bytes();
    assert_eq!(folder.run("table scan t").text(), "ab\t2\nt\t3\n");
}

#[test]
#[cfg(windows)]
fn wildcards_stand_for_files_wherever_several_are_taken() {
    let folder = Folder::new();
    fs::create_dir(folder.path("[in]")).unwrap();
    for (name, line) in [("2.TXT", "b\t2"), ("1.txt", "a\t1"), (".hidden.txt", "x\t0"), ("3.other", "y\t0")] {
        folder.write(&format!("[in]/{name}"), line);
    }
    folder.run(r"append 1.capture [in]\*.txt").bytes();
    folder.run("table put table */?.txt").bytes();
    assert_eq!(folder.run("table scan table").text(), "a\t1\nb\t2\n");
    folder.log("2.capture", ["c"]);
    assert_eq!(folder.run("cat *.capture").text(), "a\t1\nb\t2\nc\n");
    assert_eq!(folder.run("grep -c .* ?.capture").text(), "1.capture:2\n2.capture:1\n");
    let verbatim = folder.path("").canonicalize().unwrap().join("*.capture");
    Ran::of(folder.command("copy").arg(verbatim).arg("joined").spawn().unwrap()).bytes();
    assert_eq!(folder.lines("joined"), ["a\t1", "b\t2", "c"]);
    folder.run("cat *.missing").says(1, "*.missing");
}

#[test]
#[cfg(windows)]
fn a_closing_console_leaves_an_open_pipe_in_time_to_close_the_file() {
    let folder = Folder::new();
    let mut child = folder.start("append log --commit-interval 1h");
    folder.wait_for_records("log", 0);
    crate::common::send(&mut child, "last words\n");
    let _open = child.stdin.take();
    crate::stop::Stop::HangUp.send(&child);
    assert!(Ran::of(child).stderr().contains("interrupted; committed 1 record"));
    assert!(folder.run("verify log").text().contains("1 record; closed cleanly"));
}
