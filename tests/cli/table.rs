//! `capture table`, run as people run it.

use capturefile::pages::PageFile;
use capturefile::table::Table;
use capturefile::{Reader, Writer};

use crate::common::{Folder, gzip, not_found};

const FRUIT: &str = "pear\tgreen\napple\tred\tor green\nplum\t\napricot\torange\npear\tyellow\n";
const SORTED: &str = "apple\tred\tor green\napricot\torange\npear\tyellow\nplum\t\n";

fn fruit() -> Folder {
    let folder = Folder::new();
    assert_eq!(folder.pipe("table put t", FRUIT).text(), "");
    folder
}

#[test]
fn gets_print_values_in_the_order_asked_or_not_at_all() {
    let folder = fruit();
    assert_eq!(folder.run("table get t pear plum apple pear").text(), "yellow\n\nred\tor green\nyellow\n");
    assert_eq!(folder.run("table get t pear fig").says(1, "t: key 'fig' not found"), b"");
}

#[test]
fn scans_combine_their_limits() {
    let folder = fruit();
    let keys = |limits: &str| {
        let lines = folder.run(&format!("table scan t {limits}")).text();
        lines.lines().map(|line| line.split('\t').next().unwrap()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(folder.run("table scan t").text(), SORTED);
    assert_eq!(keys("--prefix ap"), "apple apricot");
    assert_eq!(keys("--from apricot --to plum"), "apricot pear");
    assert_eq!(keys("--prefix p --from b --to pl"), "pear");
    assert_eq!(keys("--prefix ap --from apq"), "apricot");
    assert_eq!(keys("--from z --to a"), "");
    assert_eq!(keys("--reverse"), "plum pear apricot apple");
    assert_eq!(keys("--reverse --prefix ap"), "apricot apple");
    assert_eq!(keys("--reverse --from apricot --to plum"), "pear apricot");
}

#[test]
fn deleting_and_compacting() {
    let folder = fruit();
    assert_eq!(folder.run("table delete t apple plum fig").text(), "");
    assert_eq!(folder.run("table compact t").text(), "");
    assert_eq!(folder.run("table scan t").text(), "apricot\torange\npear\tyellow\n");
    let stats = Table::open(folder.path("t")).unwrap().reader().stats().unwrap();
    assert_eq!((stats.runs, stats.dead_bytes), (1, 0));
}

#[test]
fn a_bad_line_is_named_and_commits_nothing() {
    let folder = fruit();
    folder.write("good", "fig\tpurple\nlime\tgreen\n");
    folder.write("bad", "kiwi\tbrown\nlemon yellow\n");
    let message = "bad: line 2 has no tab between a key and a value: 'lemon yellow'; nothing was committed";
    folder.run("table put t good bad").says(1, message);
    folder.pipe("table put t", "fig\tpurple\n\nlime").says(1, "standard input: line 3 has no tab");
    folder.pipe("table put t", "k".repeat(70_000) + "\tv").says(1, "line 1 has a key longer than the limit");
    folder.run("table put t good absent").says(1, &format!("absent: {}", not_found()));
    folder.run("table put t t").says(1, "into itself");
    assert_eq!(folder.run("table scan t").text(), SORTED);
}

#[test]
fn input_is_read_as_people_save_it() {
    let windows = format!("\u{feff}{}", FRUIT.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for input in [windows.into_bytes(), utf16, gzip(FRUIT), FRUIT.trim_end().into()] {
        let folder = Folder::new();
        folder.pipe("table put t", input).text();
        assert_eq!(folder.run("table scan t").text(), SORTED);
    }
    let (folder, long) = (Folder::new(), "v".repeat(5 << 20));
    folder.pipe("table put t --encoding latin1", [b"caf\xe9\t", long.as_bytes()].concat()).text();
    assert!(folder.run("table get t café").text() == long + "\n");
}

#[test]
fn logs_and_tables_are_kept_apart() {
    let folder = fruit();
    folder.log("log", ["a\tb"]);
    let before = (folder.read("t"), folder.read("log"));
    folder.pipe("append t", "line").says(1, "capturefile.table");
    for command in ["put log", "get log a", "scan log", "delete log a", "compact log"] {
        folder.run(&format!("table {command}")).says(1, "a plain log");
    }
    assert!((folder.read("t"), folder.read("log")) == before);
}

#[test]
fn only_put_creates_a_table() {
    let folder = Folder::new();
    for command in ["get t a", "scan t", "delete t a", "compact t"] {
        folder.run(&format!("table {command}")).says(1, &not_found());
    }
    assert!(folder.names().is_empty());
}

#[test]
fn a_writer_locks_out_writers_but_not_readers() {
    let folder = fruit();
    let mut table = Table::open(folder.path("t")).unwrap();
    table.put("two\nlines", "").unwrap();
    table.commit().unwrap();
    folder.run("table delete t pear").says(4, "locked");
    folder.run("table scan t").says(0, "makes its line ambiguous");
}

#[test]
fn recovering_leaves_a_sound_table_and_names_the_keys_in_doubt() {
    let folder = Folder::new();
    let lines: String = (0..20_000).map(|number| format!("key {number:05}\tvalue {number}\n")).collect();
    folder.pipe("table put t --codec none", &lines).text();
    assert!(folder.run("verify t").text().contains("intact"));
    folder.damage("t");
    let report = String::from_utf8(folder.run("recover t saved").says(5, "")).unwrap();
    assert!(folder.run("verify saved").text().contains("intact"));

    let doubt = report.lines().last().unwrap();
    let ["keys after ", after, " and before ", before, _] = doubt.split('\'').collect::<Vec<_>>()[..] else {
        panic!("{report}")
    };
    let kept = lines.split_inclusive('\n').filter(|line| line[..9] <= *after || line[..9] >= *before);
    let saved = folder.run("table scan saved").text();
    assert!(saved == kept.collect::<String>() && saved.lines().count() > 19_000);
}

#[test]
fn sums_count_across_loads_and_refuse_what_is_no_number() {
    let folder = Folder::new();
    folder.pipe("table put t", "pear\t10\nname\tfruit\n").text();
    for _ in 0..2 {
        folder.pipe("table put t --sum", "pear\t1\r\nfig\t -2 \r\n\r\npear\t3\r\n").text();
    }
    folder
        .pipe("table put t --sum", "fig\t1\nfig\t1,5\n")
        .says(1, "line 2 cannot be added, as the value is not a whole");
    folder.pipe("table put t --sum", "name\t1\n").says(1, "line 1 cannot be added, as the value that the key has");
    for _ in 0..2 {
        assert_eq!(folder.run("table scan t").text(), "fig\t-4\nname\tfruit\npear\t18\n");
        folder.run("table compact t").text();
    }
}

#[test]
fn a_table_with_an_operator_of_its_own_is_verified_but_not_read() {
    let folder = Folder::new();
    let mut table =
        Table::options().merge_operator(|older, newer| [older, newer].concat()).open(folder.path("t")).unwrap();
    table.merge("a", "1").unwrap();
    table.commit().unwrap();
    table.close().unwrap();
    assert!(folder.run("verify t").text().contains("intact"));
    folder.run("table get t a").says(1, "merge operator");
}

#[test]
fn verify_checks_the_structure_of_pages() {
    let folder = Folder::new();
    let path = folder.path("pages");
    let mut file = PageFile::options().page_bytes(8).open(&path).unwrap();
    let mut transaction = file.begin_write();
    transaction.allocate_many(2).unwrap();
    transaction.write(1, b"12345678").unwrap();
    transaction.commit().unwrap();
    file.close().unwrap();
    assert!(folder.run("verify pages").text().contains("intact"));

    let sound = Reader::open(&path).unwrap().metadata().unwrap().unwrap().to_vec();
    // The metadata ends with the size of a page, their number, and the root.
    let faults = [(24, 9u64, "has the wrong size"), (16, 3, "do not match"), (8, 5, "do not match")];
    for (from_end, wrong, message) in faults {
        let mut metadata = sound.clone();
        metadata[sound.len() - from_end..][..8].copy_from_slice(&wrong.to_le_bytes());
        let mut log = Writer::options().application("capturefile.pages", 1).open(&path).unwrap();
        log.set_metadata(Some(&metadata)).unwrap();
        log.commit().unwrap();
        let verdict = String::from_utf8(folder.run("verify pages").says(3, "")).unwrap();
        assert!(verdict.contains(message), "{verdict}");
    }
}
