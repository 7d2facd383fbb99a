//! `copy`.

use capturefile::Writer;

use crate::common::{Folder, messages, needs};

#[test]
fn a_copy_keeps_records_metadata_and_tag() {
    let folder = Folder::new();
    let events = messages(3000);
    for (source, tag) in [("mine", "sensors"), ("reserved", "capturefile.example")] {
        let mut writer = Writer::options().application(tag, 7).initial_metadata(b"").open(folder.path(source)).unwrap();
        for event in &events {
            writer.append(event.as_bytes()).unwrap();
        }
        writer.commit().unwrap();

        folder.run(&format!("copy {source} {tag} --codec zstd")).bytes();
        let info = folder.reader(tag).info();
        assert_eq!((info.application, info.metadata_bytes), (Some((tag.into(), 7)), Some(0)));
        assert!(info.blocks.zstd > 0);
        assert_eq!(folder.lines(tag), events);
    }
    folder.run("copy mine reserved mixed").says(1, "reserved: its application tag differs");
    folder.run("copy reserved part --range 1..").says(1, "only whole and alone");
}

#[test]
fn a_range_counts_through_all_sources() {
    let folder = Folder::new();
    folder.log("one", ["a", "b"]);
    folder.log("two", ["c", "d", "e"]);
    for (range, expected) in [("..", "abcdeab"), ("1..3", "bc"), ("3..6", "dea"), ("..1", "a"), ("9..", "")] {
        folder.run(&format!("copy one two one new{range} --range {range}")).bytes();
        assert_eq!(folder.lines(&format!("new{range}")).concat(), expected);
    }
}

#[test]
fn the_last_metadata_wins() {
    let folder = Folder::new();
    for arguments in ["one --metadata 1", "two --metadata 2", "three"] {
        folder.run(&format!("append {arguments}")).bytes();
    }
    folder.run("copy one two three new").bytes();
    assert_eq!(folder.run("meta new").text(), "2");
}

#[test]
fn an_existing_destination_is_left_alone() {
    let folder = Folder::new();
    folder.log("one", ["a"]);
    folder.log("two", ["b"]);
    let before = folder.read("two");
    folder.run("copy one two").says(1, "two: already exists");
    folder.run("copy two two").says(1, "two: already exists");
    assert_eq!(folder.read("two"), before);
}

#[test]
fn a_failed_copy_leaves_nothing_behind() {
    let folder = Folder::new();
    folder.log("log", messages(20_000));
    if cfg!(unix) {
        folder.run_limited("-f 400", "copy log new --codec none").says(1, "new was not created");
    }
    folder.damage("log");
    folder.run("copy log new").says(3, "new was not created");
    assert_eq!(folder.names(), ["log"]);
}

#[test]
#[cfg_attr(windows, ignore = "Windows has no ulimit")]
fn there_may_be_more_sources_than_open_files() {
    let folder = Folder::new();
    folder.log("log", ["a"]);
    folder.run_limited("-n 30", &format!("copy {}new", "log ".repeat(100))).bytes();
    assert_eq!(folder.lines("new"), ["a"; 100]);
}

needs::platform!(unix, copies_are_as_private_as_their_sources, "Windows has no modes");
#[test]
#[cfg(unix)]
fn copies_are_as_private_as_their_sources() {
    let folder = Folder::new();
    folder.log("open", ["a"]);
    folder.log("secret", ["b"]);
    crate::common::set_mode(&folder.path("secret"), 0o400);
    let mode = |name| std::os::unix::fs::MetadataExt::mode(&folder.path(name).metadata().unwrap()) & 0o777;
    for command in ["copy open secret joined", "recover secret saved", "copy open plain"] {
        folder.run(command).bytes();
    }
    assert_eq!(["joined", "saved", "plain"].map(mode), [0o600, 0o600, mode("open")]);
}

#[test]
fn a_copy_is_of_the_newest_format_version_unless_another_is_asked_for() {
    let folder = Folder::new();
    folder.log("log", ["a"]);
    folder.run("copy log first --format-version 1").bytes();
    folder.pipe("append first", "b\n").bytes();
    folder.run("copy first second").bytes();
    assert!(folder.run("info first").text().contains("native, version 1\n"));
    assert!(folder.run("info second --json").text().replace(' ', "").contains("\"format_version\":2"));
    assert_eq!(folder.lines("second"), ["a", "b"]);
    folder.run("copy log third --format-version 3").says(2, "--format-version");
}
