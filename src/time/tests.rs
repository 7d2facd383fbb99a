use std::cell::Cell;
use std::ops::{ControlFlow, Range};
use std::path::Path;
use std::time::SystemTime;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::{Log, Search, bound};
use crate::Result;

const NOON: &str = "2024-05-07T12:00:03Z";
/// As in a series that has dropped its oldest records.
const FIRST: u64 = 1000;

/// A log in memory, which counts the records read.
struct Lines(Vec<String>, Cell<usize>);

impl Lines {
    fn new(lines: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(lines.into_iter().map(Into::into).collect(), Cell::new(0))
    }

    /// The positions of the records that `search` finds.
    fn found(&self, search: &Search) -> Vec<usize> {
        let window = search.find(self).unwrap();
        let mut filter = window.filter(self);
        let admitted = window.numbers().filter(|&number| filter.admits(number, self.record(number)).unwrap());
        admitted.map(|number| (number - FIRST) as usize).collect()
    }

    fn record(&self, number: u64) -> &[u8] {
        self.0[(number - FIRST) as usize].as_bytes()
    }
}

impl Log for Lines {
    fn path(&self) -> &Path {
        Path::new("lines")
    }

    fn numbers(&self) -> Range<u64> {
        FIRST..FIRST + self.0.len() as u64
    }

    fn written_at(&self) -> Option<SystemTime> {
        Some(at("2024-06-01T00:00Z").try_into().unwrap())
    }

    fn visit(&self, numbers: Range<u64>, visit: &mut dyn FnMut(u64, &[u8]) -> ControlFlow<()>) -> Result<()> {
        let mut numbers = numbers.inspect(|_| self.1.update(|read| read + 1));
        let _ = numbers.try_for_each(|number| visit(number, self.record(number)));
        Ok(())
    }
}

fn at(text: &str) -> Timestamp {
    text.parse().unwrap()
}

fn berlin() -> TimeZone {
    TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap()
}

fn span(since: Timestamp, until: Timestamp) -> Search {
    let mut search = Search::default().since(since.try_into().unwrap()).until(until.try_into().unwrap());
    search.zone = Some(berlin());
    search
}

/// The shortest span that `SystemTime` can tell, so many milliseconds after [`NOON`].
fn instant(milliseconds: i64) -> Search {
    let time = at(NOON) + SignedDuration::from_millis(milliseconds);
    span(time, time + SignedDuration::from_nanos(if cfg!(windows) { 100 } else { 1 }))
}

fn second(count: i64) -> Timestamp {
    at(NOON) + SignedDuration::from_secs(count)
}

#[test]
fn the_usual_shapes_are_read_exactly() {
    let lines = [
        ("2024-05-07T12:00:03Z up", 0),
        ("2024-05-07t12:00:03.25z", 250),
        ("2024-05-07T17:30:03.250000000123+05:30 up", 250),
        ("2024-05-07T07:00:03-05 up", 0),
        ("2024-05-07 14:00:03,250 INFO up", 250),
        ("[2024-05-07 14:00:03] -12 degrees", 0),
        ("2024-05-07 14:00:03 -12 degrees", 0),
        ("2024-05-07 12:00:03.250 UTC [71] LOG: up", 250),
        ("2024-05-07 11:00:03 -0100 CVT up", 0),
        ("2024-05-07 2:00:03 PM up", 0),
        ("2024-05-07\u{a0}2:00:03\u{202f}PM up", 0),
        ("2024-05-07\t14:00:03\tup", 0),
        ("2024/05/07 14:00:03 [error] up", 0),
        ("2024-05-07 14:00 Zurich is up", -3000),
        ("20240507T120003Z up", 0),
        ("\x1b[32m2024-05-07T12:00:03Z\x1b[0m up", 0),
        ("level=info time=\"2024-05-07T12:00:03Z\" due=2030-01-01T00:00:00Z", 0),
        ("<34>1 2024-05-07T12:00:03.250Z host su - up", 250),
        ("::1 - frank [07/May/2024:05:00:03 -0700] \"GET /2020-01-01T00:00:00Z\" 200", 0),
        ("1:M 07 May 2024 14:00:03.250 * Ready", 250),
        ("07-May-2024 14:00:03.250 INFO up", 250),
        ("Tue, 07 May 2024 12:00:03 GMT", 0),
        ("May  7 14:00:03 2001 cron: due 2030-01-01 00:00:00", 0),
        ("<13>May 07 14:00:03 host up", 0),
        ("[Tue May 07 14:00:03.250000 2024] [core:notice] up", 250),
        ("May 07, 2024 2:00:03 PM org.example.Main up", 0),
        (r#"{"ts":1715083203}"#, 0),
        (r#"{"ts":1715083203.25}"#, 250),
        (r#"{"ts":1.71508320325e+09}"#, 250),
        (r#"{"id":1600000000,"time":0.5,"timestamp":1715083203250}"#, 250),
        (r#"{ "__REALTIME_TIMESTAMP" : "1715083203250000" }"#, 250),
        (r#"{"when":1715083203250000000}"#, 250),
        (r#"{"log":"2020-01-01 00:00:00 \"time\": }","a":[{"time":1}],"time":"2024-05-07T12:00:03Z"}"#, 0),
        (r#"{"user":{"created":1500000000},"t":{"$date":"2024-05-07T12:00:03.250+00:00"}}"#, 250),
        (r#"{"time_local":"07\/May\/2024:12:00:03 +0000"}"#, 0),
    ];
    for (line, milliseconds) in lines {
        assert_eq!(Lines::new([line]).found(&instant(milliseconds)), [0], "{line}");
    }
}

#[test]
fn a_field_or_a_format_settles_anything_else() {
    let cases = [
        (r#"{"ts":1,"a":{"b":1715083203}}"#, Some("a.b"), None),
        (r#"{"ts":1,"a.b":"2024-05-07 14:00:03"}"#, Some("a.b"), None),
        (r#"app: {"at":1715083203}"#, Some("at"), None),
        ("flat=1 at=1715083203000 up", Some("at"), None),
        (r#"at="07.05.2024 14:00:03" up"#, Some("at"), Some("%d.%m.%Y %H:%M:%S")),
        (r#"{"on":"05/07/24 14:00:03"}"#, None, Some("%m/%d/%y %T")),
        ("240507 140003 148 INFO", None, Some("%y%m%d %H%M%S")),
        ("[05.07 14:00:03] chrome", None, Some("%m.%d %H:%M:%S")),
        ("I0507 14:00:03.000000 1 main.go", None, Some("I%m%d %H:%M:%S%.f")),
        ("- 1715083203 node", None, Some("%s")),
        ("up since 7.5.2024 13:00:03 +0100", None, Some("%d.%m.%Y %T %z")),
    ];
    for (line, field, format) in cases {
        let search = field.into_iter().fold(instant(0), Search::field);
        assert_eq!(Lines::new([line]).found(&format.into_iter().fold(search, Search::format)), [0], "{line}");
    }
}

#[test]
fn a_log_with_no_times_is_an_error_that_shows_a_record() {
    let log = Lines::new(["", r#"{"id":1715083203,"ms":12}"#, r#"{"id":7}"#, "2024-13-45 25:00:00 version 1.2.3"]);
    let message = instant(0).find(&log).unwrap_err().to_string();
    assert!(message.contains(r#"lines: no time is found in its records, such as record 1001: '{"id":17"#), "{message}");
    assert!(instant(0).field("at").find(&log).unwrap_err().to_string().contains(r#"a field "at""#));
    assert_eq!(Lines::new([""; 0]).found(&instant(0)), [0; 0]);
}

#[test]
fn a_time_inside_a_message_is_not_the_records_own() {
    let log = Lines::new([
        "2024-05-07T12:00:02Z before",
        "2024-05-07T12:00:03Z failed",
        "Caused by: expired at 2019-01-01T00:00:00Z",
        "2024-05-07T12:00:04Z after",
    ]);
    assert_eq!(log.found(&instant(0)), [1, 2]);
}

#[test]
fn a_log_may_change_its_format() {
    let line = |count: i64| match count / 100 {
        0 => second(count).to_zoned_datetime(berlin()).strftime("%b %e %T host up").to_string(),
        1 => format!("INFO {} up", second(count)),
        _ => format!(r#"{{"ts":{}}}"#, second(count).as_second()),
    };
    assert_eq!(Lines::new((0..300).map(line)).found(&span(second(50), second(250))), Vec::from_iter(50..250));
}

#[test]
fn a_search_finds_what_reading_every_record_would() {
    let mut random = fastrand::Rng::with_seed(1);
    for (count, jitter) in [(40, 0), (40, 60), (30_000, 0), (30_000, 30), (30_000, 60), (30_000, 5000)] {
        let mut latest = None;
        let mut next = |position: i64| {
            let has_time = position > 2 && random.u8(..4) > 0 && !(9000..14_000).contains(&position);
            let time = second(position / 2 + random.i64(-jitter..=jitter));
            latest = if has_time { Some(time) } else { latest };
            (if has_time { format!("{time} up") } else { "  at main".to_owned() }, latest)
        };
        let (lines, times): (Vec<_>, Vec<_>) = (0..count).map(&mut next).unzip();
        let log = Lines::new(lines);
        for round in 0..12 {
            let since = second(random.i64(-20..count / 2 + 20));
            let until = since + SignedDuration::from_secs(random.i64(0..400));
            let (search, bounds) = match round {
                0 => (Search::default().until(until.try_into().unwrap()), None..Some(until)),
                1 => (Search::default().since(since.try_into().unwrap()), Some(since)..Some(Timestamp::MAX)),
                _ => (span(since, until), Some(since)..Some(until)),
            };
            let expected: Vec<_> = (0..times.len()).filter(|&position| bounds.contains(&times[position])).collect();
            assert!(log.found(&search) == expected, "{count} {jitter} {search:?}");

            let window = search.find(&log).unwrap();
            assert_eq!(window.is_ordered(), jitter <= 60);
            if let ([first, .., last], true) = (&expected[..], window.is_ordered()) {
                assert_eq!(window.numbers(), FIRST + *first as u64..FIRST + *last as u64 + 1);
            }
            let mut filter = window.filter(&log);
            for position in (0..50).map(|_| random.usize(..times.len())) {
                let number = FIRST + position as u64;
                assert_eq!(filter.admits(number, log.record(number)).unwrap(), bounds.contains(&times[position]));
            }
        }
    }
}

#[test]
fn a_search_reads_little_and_is_not_misled_by_one_wild_time() {
    let mut log = Lines::new((0..100_000).map(|count| second(count).to_string()));
    let search = span(second(30_000), second(30_060));
    assert_eq!(search.find(&log).unwrap().numbers(), FIRST + 30_000..FIRST + 30_060);
    assert!(log.1.get() < 1500, "{}", log.1.get());

    log.0[30_100] = second(30_059).to_string();
    assert_eq!(log.found(&search), Vec::from_iter((30_000..30_060).chain([30_100])));
    log.0[50_000] = Timestamp::UNIX_EPOCH.to_string();
    assert_eq!(log.found(&search).len(), 61);
}

#[test]
fn years_are_counted_back_from_the_last_commit() {
    let hour = |count: i64| at("2021-11-01T12:00Z") + SignedDuration::from_hours(count);
    let line = |count| hour(count).to_zoned_datetime(berlin()).strftime("%b %e %T %z host up").to_string();
    let log = Lines::new((0..22_000).map(line));
    for start in [0, 1440, 10_200, 20_390, 21_960] {
        assert_eq!(
            log.found(&span(hour(start), hour(start + 40))),
            Vec::from_iter(start as usize..start as usize + 40)
        );
    }
    let old = Lines::new(["Dec 31 23:00:00 host down", "Jan  1 01:00:00 host up"]);
    assert_eq!(old.found(&span(at("2005-12-01T00:00Z"), at("2005-12-31T23:00Z")).last_year(2006)), [0]);
}

#[test]
fn the_hour_that_comes_twice_is_found_twice() {
    let moment = |count: i64| at("2023-10-29T00:00Z") + SignedDuration::from_secs(count * 60);
    let line = |count| moment(count).to_zoned_datetime(berlin()).strftime("%F %T").to_string();
    let log = Lines::new((-20_000..20_000).map(line));
    assert_eq!(log.found(&span(moment(30), moment(32))), [20_030, 20_031, 20_090, 20_091]);
}

#[test]
fn no_record_makes_a_search_panic() {
    let seeds = [r#"{"a":{"ts":[1,"\"}"]},"ts":9999999999999999999.5e9}"#, "[Tue Feb 29 23:59:60.1 +2359 9999]", NOON];
    let mut random = fastrand::Rng::with_seed(1);
    let mut with_times = 0;
    for _ in 0..3000 {
        let mut line = random.choice(seeds).unwrap().to_owned();
        for _ in 0..random.usize(..4) {
            let position = random.usize(..line.len());
            line.replace_range(position..=position, random.choice(["", "0", "9", "\"", "\\", "{", "}", " "]).unwrap());
        }
        for search in [instant(0), instant(0).field("a.ts"), instant(0).last_year(i16::MIN)] {
            with_times += usize::from(search.find(&Lines::new([&line])).is_ok());
        }
    }
    assert!(with_times > 1000, "{with_times}");
}

#[test]
fn bounds_are_read_as_people_type_them() {
    let now = at(NOON).to_zoned_datetime(berlin());
    let cases = [
        ("2024-05-01T10:00:00.5-02:00", "2024-05-01T12:00:00.5Z"),
        ("2024-05-01 10:00:00 +0100", "2024-05-01T09:00Z"),
        ("2024-05-01 10:00 UTC", "2024-05-01T10:00Z"),
        ("2024-05-01 10:00", "2024-05-01T08:00Z"),
        ("2024-01-01", "2023-12-31T23:00Z"),
        ("9:30", "2024-05-07T07:30Z"),
        ("yesterday", "2024-05-05T22:00Z"),
        ("2h", "2024-05-07T10:00:03Z"),
        ("1h30m", "2024-05-07T10:30:03Z"),
        ("3 days ago", "2024-05-04T12:00:03Z"),
        ("@1715083203", NOON),
        ("now", NOON),
    ];
    for (text, expected) in cases {
        assert_eq!(bound::parse_at(text, &now), Some(at(expected)), "{text}");
    }
    for text in ["", "2", "soon", "2024-02-30", "05/07/2024", "2024-05-07 14:00 CET", "25:00", "99999y"] {
        assert_eq!(bound::parse_at(text, &now), None, "{text}");
    }
}
