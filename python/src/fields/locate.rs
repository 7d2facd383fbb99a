//! Finds where a record's wanted values lie, and checks that the whole record is JSON.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use jiter::{Jiter, JiterError, Peek};

use super::scan::{Kind, Row, Span, parser};
use super::shapes::{Shapes, Step};

/// Objects that hold nothing wanted are learnt down to this depth. Deeper ones count as single values.
pub const MAX_DEPTH: usize = 16;

/// The wanted fields by their paths, in which dots join the keys. So `a.b` is also a key that has a dot in it.
#[derive(Default)]
pub struct Paths(HashMap<Vec<u8>, Wanted>);

#[derive(Clone, Copy, Default)]
struct Wanted {
    column: Option<usize>,
    has_children: bool,
}

impl Paths {
    /// False if the path is taken.
    pub fn insert(&mut self, path: &str, column: usize) -> bool {
        for (dot, _) in path.match_indices('.') {
            self.0.entry(path[..dot].into()).or_default().has_children = true;
        }
        self.0.entry(path.into()).or_default().column.replace(column).is_none()
    }
}

pub struct Locator {
    paths: Arc<Paths>,
    shapes: Shapes,
    unknown: Vec<usize>,
    /// The spans of one record.
    row: Vec<Span>,
}

impl Locator {
    pub fn new(paths: Arc<Paths>) -> Self {
        Self { paths, shapes: Shapes::default(), unknown: Vec::new(), row: Vec::new() }
    }

    /// Fills in `spans`, which are by column, for each record. One that is not a JSON object has no values. The
    /// position of the first of those is returned, with words that complete "it is not …".
    pub fn locate(&mut self, bytes: &[u8], rows: &[Row], spans: &mut [Span]) -> Option<(usize, String)> {
        let (mut unknown, mut row) = (std::mem::take(&mut self.unknown), std::mem::take(&mut self.row));
        row.resize(spans.len() / rows.len(), Span::MISSING);
        let mut first_wrong = None;
        self.shapes.locate(bytes, rows, spans, &mut unknown);
        unknown.sort_unstable();
        for position in unknown.drain(..) {
            if let Err(problem) = self.locate_one(bytes, rows[position], &mut row) {
                row.fill(Span::MISSING);
                first_wrong.get_or_insert((position, problem));
            }
            spans.chunks_exact_mut(rows.len()).zip(&row).for_each(|(column, span)| column[position] = *span);
        }
        (self.unknown, self.row) = (unknown, row);
        first_wrong
    }

    fn locate_one(&mut self, bytes: &[u8], row: Row, spans: &mut [Span]) -> Result<(), String> {
        // Its shape may have been learnt just now.
        if self.shapes.can_learn() {
            spans.fill(Span::MISSING);
            self.shapes.locate(bytes, &[row], spans, &mut self.unknown);
            if self.unknown.pop().is_none() {
                return Ok(());
            }
        }
        self.walk(bytes, row.start..row.end, spans)
    }

    fn walk(&mut self, bytes: &[u8], record: Range<usize>, spans: &mut [Span]) -> Result<(), String> {
        spans.fill(Span::MISSING);
        let text = &bytes[record.clone()];
        let mut walk = Walk {
            json: parser(text),
            offset: record.start,
            paths: &self.paths,
            spans,
            path: Vec::new(),
            key_starts: Vec::new(),
            steps: self.shapes.can_learn().then(Vec::new),
        };
        if walk.json.peek().ok() != Some(Peek::Object) {
            return Err("a JSON object".to_owned());
        }
        let walked = walk.object().and_then(|()| walk.json.finish());
        walked.map_err(|error| format!("JSON: {} at byte {}", error.error_type, error.index))?;
        if let Some(steps) = walk.steps {
            self.shapes.learn(text, steps);
        }
        Ok(())
    }
}

struct Walk<'a> {
    json: Jiter<'a>,
    /// Where the record starts among the bytes that spans refer to.
    offset: usize,
    paths: &'a Paths,
    spans: &'a mut [Span],
    path: Vec<u8>,
    /// Where each open object's key starts in `path`.
    key_starts: Vec<usize>,
    /// The values passed, if the record's shape is to be learnt.
    steps: Option<Vec<Step>>,
}

impl Walk<'_> {
    fn object(&mut self) -> Result<(), JiterError> {
        if !self.key_starts.is_empty() {
            self.path.push(b'.');
        }
        let key_start = self.path.len();
        self.key_starts.push(key_start);
        let mut key = self.json.known_object()?;
        while let Some(name) = key {
            self.path.truncate(key_start);
            self.path.extend_from_slice(name.as_bytes());
            self.value()?;
            key = self.json.next_key()?;
        }
        self.key_starts.pop();
        Ok(())
    }

    fn value(&mut self) -> Result<(), JiterError> {
        let Wanted { column, has_children } = self.paths.0.get(&self.path).copied().unwrap_or_default();
        let peek = self.json.peek()?;
        let start = self.json.current_index();
        let is_worth_learning = self.steps.is_some() && column.is_none() && self.key_starts.len() < MAX_DEPTH;
        let enters_objects = has_children || is_worth_learning;
        if peek == Peek::Object && enters_objects {
            self.object()?;
            if column.is_some() {
                // A shape has no way to say that values overlap.
                self.steps = None;
            }
        } else {
            self.json.known_skip(peek)?;
            if let Some(steps) = &mut self.steps {
                let place = (self.path.clone(), self.key_starts.clone());
                steps.push(Step { place, value: start..self.json.current_index(), column, enters_objects });
            }
        }
        if let Some(column) = column {
            let end = self.json.current_index();
            self.spans[column] = Span { start: self.offset + start, end: self.offset + end, kind: Kind::Unknown };
        }
        Ok(())
    }
}
