//! The short cut for records that have the same keys as earlier ones, as nearly all of a log's do.
//!
//! The text between two values, such as `,"request":{"method":`, is learnt from a record that the parser has accepted.
//! Later records are compared with those texts, and only their values are scanned. It accepts nothing that the parser
//! would refuse.
//!
//! Many records take each step together. Within one record each step waits for the last, and its branches differ from
//! the last's; across records the steps overlap, and take the same branches.

use std::collections::HashMap;
use std::ops::Range;

use wide::i8x16;

use super::scan::{self, Kind, Row, Span};
use super::with_newer_instructions;

/// These bound the time and memory that go to records with no common shape.
const MAX_STEPS_LEARNT: usize = 20_000;
const MAX_GAPS_AFTER_A_VALUE: usize = 16;
const TAIL_BYTES: usize = size_of::<i8x16>();

/// A value's path, and where each key starts in it. What may follow a value depends on nothing else.
type Place = (Vec<u8>, Vec<usize>);

/// A value that the parser has passed.
pub struct Step {
    pub place: Place,
    pub value: Range<usize>,
    pub column: Option<usize>,
    /// Whether an object here is to be entered, rather than taken as one value.
    pub enters_objects: bool,
}

/// The text before a value, or after the last.
struct Gap {
    text: Box<[u8]>,
    /// The text's last 16 bytes, and a bit for each that it has.
    tail: i8x16,
    tail_mask: u32,
    /// `None` at the end of the record.
    then: Option<Value>,
}

#[derive(Clone, Copy, PartialEq)]
struct Value {
    state: usize,
    column: Option<usize>,
    enters_objects: bool,
}

/// How far a record has been followed.
#[derive(Clone, Copy)]
struct Cursor {
    at: usize,
    end: usize,
    position: usize,
}

pub struct Shapes {
    /// For the start of a record, and then for each place, the gaps that have followed it.
    states: Vec<Vec<Gap>>,
    state_of: HashMap<Place, usize>,
    steps_learnt: usize,
    cursors: Vec<Cursor>,
    /// Cursors that are in one state, and wait for their next step.
    groups: Vec<(usize, Range<usize>)>,
}

impl Default for Shapes {
    fn default() -> Self {
        Self {
            states: vec![Vec::new()],
            state_of: HashMap::new(),
            steps_learnt: 0,
            cursors: Vec::new(),
            groups: Vec::new(),
        }
    }
}

impl Shapes {
    pub fn can_learn(&self) -> bool {
        self.steps_learnt < MAX_STEPS_LEARNT
    }

    pub fn learn(&mut self, record: &[u8], steps: Vec<Step>) {
        self.steps_learnt += steps.len() + 1;
        let (mut state, mut gap_start) = (0, 0);
        for Step { place, value, column, enters_objects } in steps {
            let next = *self.state_of.entry(place).or_insert_with(|| {
                self.states.push(Vec::new());
                self.states.len() - 1
            });
            self.add_gap(state, &record[gap_start..value.start], Some(Value { state: next, column, enters_objects }));
            state = next;
            gap_start = value.end;
        }
        self.add_gap(state, &record[gap_start..], None);
    }

    fn add_gap(&mut self, state: usize, text: &[u8], then: Option<Value>) {
        let gaps = &mut self.states[state];
        if gaps.len() < MAX_GAPS_AFTER_A_VALUE && !gaps.iter().any(|gap| *gap.text == *text) {
            let last = &text[text.len().saturating_sub(TAIL_BYTES)..];
            let tail = scan::vector(&std::array::from_fn(|at| last.get(at).copied().unwrap_or_default()));
            gaps.push(Gap { text: text.into(), tail, tail_mask: (1 << last.len()) - 1, then });
        }
    }

    /// Fills in `spans`, which are by column, for each record that is JSON of a known shape, and adds the others'
    /// positions to `unknown`, in any order. Their spans mean nothing.
    pub fn locate(&mut self, bytes: &[u8], rows: &[Row], spans: &mut [Span], unknown: &mut Vec<usize>) {
        let Self { states, cursors, groups, .. } = self;
        cursors.clear();
        cursors.extend(rows.iter().enumerate().map(|(position, row)| Cursor { at: row.start, end: row.end, position }));
        groups.push((0, 0..rows.len()));
        while let Some((state, mut group)) = groups.pop() {
            for gap in &states[state] {
                let wanted = gap.then.and_then(|value| spans.chunks_exact_mut(rows.len()).nth(value.column?));
                let passed = gap.pass(bytes, &mut cursors[group.clone()], wanted.unwrap_or_default());
                if let Some(value) = gap.then.filter(|_| passed > 0) {
                    groups.push((value.state, group.start..group.start + passed));
                }
                group.start += passed;
            }
            unknown.extend(cursors[group].iter().map(|cursor| cursor.position));
        }
    }
}

impl Gap {
    /// Moves the cursors that are at this gap past it and its value, puts them first, and says how many they are.
    fn pass(&self, bytes: &[u8], cursors: &mut [Cursor], column: &mut [Span]) -> usize {
        let Some(value) = self.then else {
            // It is nearly always just a brace, which is not worth a call to compare.
            return match self.text[..] {
                [last] => advance(cursors, |cursor| {
                    (cursor.at + 1 == cursor.end && bytes[cursor.at] == last).then_some(cursor.at)
                }),
                _ => advance(cursors, |cursor| (bytes[cursor.at..cursor.end] == *self.text).then_some(cursor.end)),
            };
        };
        let is_here = |cursor: &Cursor| bytes[cursor.at..].starts_with(&self.text);
        // The quick loop compares only the tail.
        let candidates = match self.text.len() {
            ..=TAIL_BYTES => cursors.len(),
            _ => advance(cursors, |cursor| is_here(cursor).then_some(cursor.at)),
        };
        let cursors = &mut cursors[..candidates];
        // Most records have a value of the kind that the first has. Each kind's loop passes on what it cannot take.
        let first = cursors.first().and_then(|cursor| bytes.get(cursor.at + self.text.len()..)).unwrap_or_default();
        let mut passed = 0;
        macro_rules! try_as {
            ($kind:expr, $len:path) => {
                if passed < cursors.len() && $len(first).is_some() {
                    let rest = &mut cursors[passed..];
                    passed += with_newer_instructions(
                        #[inline(always)]
                        || self.pass_plain(bytes, rest, column, $kind, $len),
                    );
                }
            };
        }
        try_as!(Kind::String, scan::short_string_len);
        try_as!(Kind::String, scan::plain_string_len);
        try_as!(Kind::Integer, scan::plain_integer_len);
        try_as!(Kind::Decimal, scan::plain_number_len);
        passed
            + advance(&mut cursors[passed..], |cursor| {
                let start = is_here(cursor).then_some(cursor.at + self.text.len())?;
                let end = start + scan::value_len(bytes.get(start..cursor.end)?, value.enters_objects)?;
                keep(column, cursor, Span { start, end, kind: Kind::Unknown })
            })
    }

    /// Takes only the values that `plain_len` does. It calls nothing, so that its constants stay in registers.
    #[inline(always)]
    fn pass_plain(
        &self,
        bytes: &[u8],
        cursors: &mut [Cursor],
        column: &mut [Span],
        kind: Kind,
        plain_len: impl Fn(&[u8]) -> Option<usize>,
    ) -> usize {
        let (tail, tail_mask, tail_len) = (self.tail, self.tail_mask, self.text.len().min(TAIL_BYTES));
        let head_len = self.text.len() - tail_len;
        let Some(last_place) = bytes.len().checked_sub(TAIL_BYTES + scan::WINDOW_BYTES) else { return 0 };
        advance(
            cursors,
            #[inline(always)]
            |cursor| {
                // This one check stands for those below.
                let place = Some(cursor.at + head_len).filter(|&place| place <= last_place)?;
                let rest = &bytes[place..];
                if !scan::vector(rest.first_chunk()?).simd_eq(tail).to_bitmask() & tail_mask != 0 {
                    return None;
                }
                let start = place + tail_len;
                keep(column, cursor, Span { start, end: start + plain_len(&rest[tail_len..])?, kind })
            },
        )
    }
}

/// Gives the value's end, unless that is not within its record. `column` is empty if the value is not wanted.
#[inline(always)]
fn keep(column: &mut [Span], cursor: &Cursor, span: Span) -> Option<usize> {
    if span.end >= cursor.end {
        return None;
    }
    if let Some(place) = column.get_mut(cursor.position) {
        *place = span;
    }
    Some(span.end)
}

/// Moves on the cursors for which `step` gives a place, puts them first, and says how many they are.
#[inline(always)]
fn advance(cursors: &mut [Cursor], mut step: impl FnMut(&Cursor) -> Option<usize>) -> usize {
    let mut passed = 0;
    for index in 0..cursors.len() {
        if let Some(at) = step(&cursors[index]) {
            cursors[index].at = at;
            if index != passed {
                cursors.swap(index, passed);
            }
            passed += 1;
        }
    }
    passed
}
