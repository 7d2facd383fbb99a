//! Input that is known by its content: compressed streams, containers and binary formats.

use std::io::Write;

use crate::common::{Folder, Ran, gzip, joined, messages, needs, zstd};

/// Each program that packs, and the ways that it is run.
const PACKERS: [(&str, &[&str]); 6] = [
    ("gzip", &["-1", "-9"]),
    ("zstd", &["-1", "-19", "--long=31"]),
    ("pzstd", &["-p 2"]),
    ("bzip2", &["-1", "-6", "-9"]),
    ("xz", &["-0", "-6 -C sha256", "-1 -C crc32 --block-size=20000", "--delta --lzma2=preset=1"]),
    ("lz4", &["-1", "-9 -B4 -BD -BX", "-l"]),
];

fn pack(folder: &Folder, packer: &str, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    folder.write("plain", bytes);
    folder.shell(&format!("{packer} -q -c <plain 2>/dev/null")).bytes()
}

#[test]
fn every_compression_is_unpacked_at_any_level_and_end_to_end() {
    let text = joined(&messages(1500));
    for (program, ways) in PACKERS.into_iter().filter(|(program, _)| needs::program(program)) {
        for way in ways {
            let (folder, packer) = (Folder::new(), format!("{program} {way}"));
            let streams = ["", &text[..90_000], "", &text[90_000..]].map(|part| pack(&folder, &packer, part));
            folder.pipe("append log --codec none", [streams.concat(), vec![0; 513]].concat()).bytes();
            assert!(folder.run("cat log").text() == text, "{packer}");
        }
    }
}

#[test]
fn no_stream_that_is_cut_or_corrupt_commits_anything() {
    let text = joined(&messages(1500));
    for (program, ways) in PACKERS.into_iter().filter(|(program, _)| needs::program(program)) {
        let folder = Folder::new();
        let packed = pack(&folder, &format!("{program} {}", ways[0]), &text);
        let mut corrupt = packed.clone();
        corrupt[packed.len() / 2] ^= 1;
        let followed = [&packed[..], b"and more"].concat();
        // Cutting 8 bytes leaves whole LZ4 blocks, without the end mark.
        let cuts = [14, packed.len() / 2, packed.len() - 8, packed.len() - 1].map(|length| packed[..length].to_vec());
        for bad in cuts.into_iter().chain([corrupt, followed]) {
            folder.write("input", &bad);
            folder.pipe("append log", &bad).says(1, " data");
            folder.run("append log input --commit-every 10").says(1, "nothing was committed");
            assert_eq!(folder.reader("log").len(), 0, "{program}");
        }
    }
}

#[test]
fn an_old_lz4_stream_that_is_cut_commits_nothing() {
    let folder = Folder::new();
    let block = lz4_flex::block::compress(b"a\nb\n");
    let stream = [b"\x02\x21\x4c\x18", &(block.len() as u32).to_le_bytes()[..], &block].concat();
    for length in 5..stream.len() {
        folder.pipe("append log", &stream[..length]).says(1, "the lz4 data");
    }
    folder.pipe("append log", stream).bytes();
    assert_eq!(folder.lines("log"), ["a", "b"]);
}

#[test]
fn streams_may_be_mixed_nested_or_led_by_skippable_frames() {
    let skippable = b"\x5f\x2a\x4d\x18\x08\0\0\0comments".to_vec();
    let inputs = [
        [skippable.clone(), skippable.clone(), zstd("a\n"), skippable.clone(), zstd("b\n"), skippable].concat(),
        [gzip("a\n"), vec![0; 7], zstd("b\n")].concat(),
        gzip(zstd(gzip("a\nb\n"))),
    ];
    for input in inputs {
        let folder = Folder::new();
        folder.pipe("append log", input).bytes();
        assert_eq!(folder.lines("log"), ["a", "b"]);
    }
    let endless = (0..20).fold(b"a\n".to_vec(), |inner, _| gzip(inner));
    Folder::new().pipe("append log", endless).says(1, "times over");
}

needs::platform!(
    target_os = "linux",
    a_window_that_there_is_no_memory_for_is_a_clear_error,
    "only Linux enforces ulimit -v"
);
#[test]
#[cfg(target_os = "linux")]
fn a_window_that_there_is_no_memory_for_is_a_clear_error() {
    let folder = Folder::new();
    // A frame of no stated size, with a window of 2^(10 + exponent) bytes and one raw block.
    let frame = |exponent: u8| [&b"\x28\xb5\x2f\xfd\0"[..], &[exponent << 3], b"\x11\0\0a\n"].concat();
    folder.write("input", frame(21));
    folder.run_limited("-v 1000000", "append log input").says(1, "input: there is not enough memory for the window");
    folder.pipe("append log", frame(22)).says(1, "over the limit of 2 GiB");
    folder.run("append log input").bytes();
    assert_eq!(folder.lines("log"), ["a"]);
}

#[test]
fn a_tar_archive_is_refused_in_any_format_and_compression() {
    if !needs::program("tar") {
        return;
    }
    let folder = Folder::new();
    folder.write("notes", "a\nb\n");
    for format in ["v7", "ustar", "pax"] {
        let archive = folder.shell(&format!("tar -c --format {format} -f - notes")).bytes();
        for input in [gzip(&archive), zstd(&archive), archive] {
            for options in ["", " --commit-every 1"] {
                folder
                    .pipe(&format!("append log{options}"), &input)
                    .says(1, "a tar archive; pipe it through `tar -xO`");
            }
            folder.pipe("table put table", &input).says(1, "a tar archive");
        }
    }
    assert_eq!(folder.reader("log").len(), 0);
}

#[test]
fn binary_formats_are_refused_by_name_however_they_arrive() {
    let starts: [(&[u8], &str); 16] = [
        (b"\x37\x7f\x06\x82\0\x2d\xe2\x18\0\0\x10\0", "write-ahead log"),
        (b"P6 2 1 255 \0\x01\x02\xff\xff\xff", "an image (PNM)"),
        (&[&b"\x78\x5e"[..], &[0xa7; 70], &[0x03; 20]].concat(), "zlib"),
        (b"PK\x03\x04\x14\0", "zip"),
        (b"PK\x05\x06", "zip"),
        (b"PAR1\x15\x04\x15\x30", "Parquet"),
        (b"ARROW1\0\0\xff\xff\xff\xff", "Arrow"),
        (b"\xff\xff\xff\xff\x78\0\0\0\x10\0\0\0", "Arrow"),
        (b"SQLite format 3\0\x10\0", "SQLite"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "PNG"),
        (b"\xff\xd8\xff\xe0\0\x10JFIF\0", "JPEG"),
        (b"GIF89a\x10\0\x10\0\x80\0\0", "an image (GIF)"),
        (b"BM\x46\0\0\0\0\0\0\0\x36\0\0\0", "an image (BMP)"),
        (b"RIFF\x24\0\0\0WEBPVP8 ", "an image (WEBP)"),
        (b"MZ\x90\0\x03\0\0\0\x04\0", "(EXE)"),
        (b"%PDF-1.7\n1 0 obj", "PDF"),
    ];
    for (start, name) in starts {
        let folder = Folder::new();
        let input = [start, b"\nand so on\n"].concat();
        folder.pipe("append log", &input).says(1, name);
        folder.pipe("append log", gzip(&input)).says(1, "--format whole");
        // A stream for each byte makes them come one by one.
        let mut live = folder.start("append log --commit-every 1");
        let _ = live.stdin.take().unwrap().write_all(&input.chunks(1).flat_map(gzip).collect::<Vec<_>>());
        Ran::of(live).says(1, name);
        assert_eq!(folder.reader("log").len(), 0);

        folder.pipe("append log --format lines", &input).bytes();
        assert_eq!(folder.run("cat log").bytes(), input);
    }
}

#[test]
fn text_that_starts_like_a_mark_is_text() {
    let tar_like = format!("{}ustar {}", "x".repeat(257), "y".repeat(300));
    let starts = [
        "BZh", "BZh9", "BZh91AY", "BM", "MZ", "PAR1", "ARROW1", "GIF89a", "ID3", "ORC", "P*M", "P6", "x^2", "%PDF",
        "070701",
    ];
    for start in starts.into_iter().chain([&tar_like[..], "SQLite format 3", "<?xml", "#!/bin/sh"]) {
        let folder = Folder::new();
        let lines = [start.to_owned(), format!("{start} \x1b[1mis\x1b[0m\tonly a word")];
        folder.pipe("append log", start).bytes();
        folder.pipe("append log --commit-every 1", joined(&lines[1..])).bytes();
        assert_eq!(folder.lines("log"), lines);
    }
}
