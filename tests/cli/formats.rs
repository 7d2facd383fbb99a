//! Each `--format`, in and out.

use crate::common::{Folder, gzip, zstd};

const TEXT: &str = "première\n\n日本語 🙂\n  last, and long enough to tell  ";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn text_is_read_as_people_save_it() {
    let marked = format!("\u{feff}{}\r\n", TEXT.replace('\n', "\r\n"));
    let (first, second) = TEXT.as_bytes().split_at(6);
    let variants = [
        TEXT.into(),
        TEXT.replace('\n', "\r").into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        gzip(utf16(&marked, u16::to_le_bytes)),
        [gzip(first), gzip(second)].concat(),
        [zstd(first), zstd(second)].concat(),
        [b"\x50\x2a\x4d\x18\x04\0\0\0size".to_vec(), zstd(TEXT)].concat(),
    ];
    for (index, variant) in variants.iter().enumerate() {
        let folder = Folder::new();
        folder.pipe("append log", variant).bytes();
        assert_eq!(folder.lines("log"), TEXT.lines().collect::<Vec<_>>(), "variant {index}");
    }
}

#[test]
fn utf16_without_a_mark_is_converted_with_a_warning() {
    let folder = Folder::new();
    folder.pipe("append log", utf16(TEXT, u16::to_le_bytes)).says(0, "read as UTF-16LE");
    folder.pipe("append log", utf16(TEXT, u16::to_be_bytes)).says(0, "read as UTF-16BE");
    folder.pipe("append log --encoding utf-16-le", utf16(TEXT, u16::to_le_bytes)).bytes();
    assert_eq!(folder.run("cat log").text(), format!("{TEXT}\n").repeat(3));

    folder.pipe("append nuls", "a\0b\0c\0").bytes();
    assert_eq!(folder.lines("nuls"), ["a\0b\0c\0"]);
}

#[test]
fn other_bytes_are_kept_with_one_warning_or_converted_on_request() {
    let folder = Folder::new();
    let input = b"plain\ncaf\xe9\n\x80\n";
    let ran = folder.pipe("append kept", input);
    assert_eq!(ran.stderr().lines().count(), 1);
    assert!(ran.stderr().contains("--encoding"));
    ran.says(0, "line 2 is not UTF-8");
    assert_eq!(folder.run("cat kept").bytes(), input);

    folder.pipe("append converted --encoding latin-1", input).bytes();
    assert_eq!(folder.lines("converted"), ["plain", "café", "€"]);
}

#[test]
fn text_that_cannot_be_converted_commits_nothing() {
    let folder = Folder::new();
    folder.pipe("append log --encoding utf-8", b"a\nb\xff\n").says(1, "line 2 is not valid UTF-8");
    folder.pipe("append log", b"\xff\xfea\0\n\0b").says(1, "line 2 is not valid UTF-16LE");
    folder.pipe("append log", b"\xff\xfe\0\0a\0\0\0").says(1, "UTF-32");
    assert_eq!(folder.reader("log").len(), 0);
}

#[test]
fn a_long_input_of_cr_lines_is_split_or_refused_but_never_misread() {
    let folder = Folder::new();
    let input = format!("{}\r", "x".repeat(1023)).repeat(18 << 10);
    folder.pipe("append log --codec lz4", input.clone() + "\n").says(1, "an LF follows");
    folder.pipe("append log --codec lz4", input).bytes();
    assert_eq!(folder.reader("log").len(), 18 << 10);
}

#[test]
fn exact_formats_keep_every_byte() {
    let records: [&[u8]; 3] = [b"\xef\xbb\xbfa\r", b"", b"\xff"];
    let encodings: [(&str, &[u8]); 4] = [
        ("lines", b"\xef\xbb\xbfa\r\n\n\xff\n"),
        ("nul", b"\xef\xbb\xbfa\r\0\0\xff\0"),
        ("framed", b"\x05\0\0\0\0\0\0\0\xef\xbb\xbfa\r\0\0\0\0\0\0\0\0\x01\0\0\0\0\0\0\0\xff"),
        ("base64", b"77u/YQ0=\n\n/w==\n"),
    ];
    let folder = Folder::new();
    for (format, bytes) in encodings {
        folder.pipe(&format!("append as-{format} --format {format}"), bytes).bytes();
        assert_eq!(folder.records(&format!("as-{format}")), records, "{format}");
        for command in [format!("cat as-{format}"), format!("tail as-{format}"), format!("get as-{format} 0 1 2")] {
            assert_eq!(folder.run(&format!("{command} --format {format}")).bytes(), bytes, "{command}");
        }
    }
}

#[test]
fn whole_makes_one_record_of_each_input() {
    let folder = Folder::new();
    let packed = gzip("a\nb\n");
    folder.write("packed", &packed);
    folder.write("empty", "");
    folder.pipe("append log packed empty - --format whole", "c\n").bytes();
    assert_eq!(folder.records("log"), [&packed[..], b"", b"c\n"]);
    assert_eq!(folder.run("cat log --format whole").bytes(), [&packed[..], b"c\n"].concat());
}

#[test]
fn records_longer_than_any_buffer_round_trip_in_every_format() {
    let folder = Folder::new();
    let long = |count: u32| (0..count).map(|number| format!("{number} ")).collect::<String>();
    let records = ["first".into(), long(900_000), long(90_000), "last".into()];
    folder.log("source", &records);
    for format in ["text", "nul", "framed", "base64"] {
        let bytes = folder.run(&format!("cat source --format {format}")).bytes();
        folder.pipe(&format!("append as-{format} --format {format} --codec lz4"), bytes).bytes();
        assert!(folder.lines(&format!("as-{format}")) == records, "{format}");
    }
    let cut = &folder.run("cat source --format framed").bytes()[..5 << 20];
    folder.pipe("append cut --format framed", cut).says(1, "ends inside the framed record at byte 13");
    assert_eq!(folder.reader("cut").len(), 0);
}

#[test]
fn output_that_would_read_back_differently_is_warned_of() {
    let folder = Folder::new();
    folder.log("log", ["a", "b\nc"]);
    assert_eq!(folder.run("cat log").says(0, "record 1 holds a line feed"), b"a\nb\nc\n");
}

#[test]
fn archives_and_capture_files_are_not_taken_for_text() {
    let folder = Folder::new();
    folder.log("other", ["a record"]);
    folder.run("copy other old --legacy").bytes();
    folder.run("append log other").says(1, "other: this is not text but a capture file");
    folder.run("append log old").says(1, "old: this is not text but a capture file");
    folder.pipe("append log", b"\xfd7zXZ\0\0\x04").says(1, "`xz -dc`");
    folder.pipe("append log", "PK\nBZh\n").bytes();
    assert_eq!(folder.lines("log"), ["PK", "BZh"]);
    folder.run("append kept other --format whole").bytes();
    assert_eq!(folder.records("kept"), [folder.read("other")]);
}
