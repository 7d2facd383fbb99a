//! Searches one log on all cores.

use std::ops::{ControlFlow, Range};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::pattern::Pattern;
use super::print::{Printer, Role};
use crate::failure::{Failure, Result};
use crate::parallel::{self, Output, lock};
use crate::platform::Stdout;
use crate::selection::Selected;
use crate::source::Cursor;

/// How many records are printed around each selected one.
#[derive(Clone, Copy, Default)]
pub struct Context {
    pub before: u64,
    pub after: u64,
}

pub struct Search<'a> {
    pub selected: Selected<'a>,
    pub pattern: &'a Pattern,
    pub is_inverted: bool,
    /// `None` if records are only counted.
    pub printer: Option<&'a Printer>,
}

impl Search<'_> {
    /// Each thread prints what it finds. Returns how many records are selected.
    pub fn run(&self, stdout: &Stdout) -> Result<u64> {
        let total = &AtomicU64::new(0);
        parallel::in_order(self.selected.source, self.selected.numbers.clone(), stdout, || {
            let pattern = self.pattern.clone();
            move |part, output| {
                let count = self.find(&pattern, part, u64::MAX, |number, record| match self.printer {
                    Some(printer) => {
                        printer.record(output, &pattern, Role::Selected, number, record).map_err(Failure::output)
                    }
                    None => Ok(()),
                })?;
                total.fetch_add(count, Ordering::Relaxed);
                Ok(ControlFlow::Continue(()))
            }
        })?;
        Ok(total.load(Ordering::Relaxed))
    }

    /// With a limit or context, what a part prints depends on the parts before it. So each thread only notes numbers,
    /// and reads those records again in its turn. Returns how many records are selected.
    pub fn run_in_turns(
        &self,
        stdout: &Stdout,
        limit: u64,
        context: Option<Context>,
        has_printed: bool,
    ) -> Result<u64> {
        let numbers = self.selected.numbers.clone();
        let progress = &Mutex::new(Progress {
            search: self,
            cursor: self.selected.source.cursor(),
            context,
            count: 0,
            owed: numbers.start..numbers.start,
            has_printed,
            last_printed: None,
        });
        parallel::in_order(self.selected.source, numbers, stdout, || {
            let pattern = self.pattern.clone();
            move |part, output| {
                let mut found = Vec::new();
                let outcome = self.find(&pattern, part.clone(), limit, |number, _| {
                    found.push(number);
                    Ok(())
                });
                // Context may reach into a part that has no record of its own to print.
                if !found.is_empty() || context.is_some() {
                    output.get_ref().wait_for_turn().map_err(Failure::output)?;
                    if lock(progress).take(&found, part.end, limit, output)?.is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
                outcome.map(|_| ControlFlow::Continue(()))
            }
        })?;
        let count = lock(progress).count;
        Ok(count)
    }

    /// Passes the selected records of `part` to `found`, until it has had `enough` or a few more. Returns how many.
    #[inline]
    fn find(
        &self,
        pattern: &Pattern,
        part: Range<u64>,
        enough: u64,
        mut found: impl FnMut(u64, &[u8]) -> Result,
    ) -> Result<u64> {
        let mut filter = self.selected.filter();
        let mut count = 0;
        self.selected.source.scan(part, |batch| {
            let mut select = |position: usize, record: &[u8]| {
                let number = batch.first() + position as u64;
                if filter.as_mut().map_or(Ok(true), |filter| filter.admits(number, record))? {
                    count += 1;
                    found(number, record)?;
                }
                Ok::<_, Failure>(())
            };
            if self.is_inverted {
                let mut rest = batch.iter().enumerate();
                let mut select_before = |matching: usize| {
                    let mut others = rest.by_ref().take_while(|&(position, _)| position != matching);
                    others.try_for_each(|(position, record)| select(position, record))
                };
                pattern.search(batch.bytes(), batch.iter(), |position, _| select_before(position))?;
                select_before(batch.len())?;
            } else {
                pattern.search(batch.bytes(), batch.iter(), select)?;
            }
            Ok(if count < enough { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        Ok(count)
    }
}

/// What the parts so far have counted and printed.
struct Progress<'a> {
    search: &'a Search<'a>,
    cursor: Cursor<'a>,
    context: Option<Context>,
    count: u64,
    /// The context still to print after the last selected record. All before it is dealt with.
    owed: Range<u64>,
    /// Of this log or an earlier one.
    has_printed: bool,
    last_printed: Option<u64>,
}

impl Progress<'_> {
    /// Takes the selected records of the part that ends at `end`, and breaks once there have been `limit`.
    fn take(&mut self, found: &[u64], end: u64, limit: u64, output: &mut Output<'_>) -> Result<ControlFlow<()>> {
        let Context { before, after } = self.context.unwrap_or_default();
        for &number in found {
            self.count += 1;
            self.print_context(self.owed.start..self.owed.end.min(number), output)?;
            self.print_context(self.owed.end.max(number.saturating_sub(before))..number, output)?;
            self.print(number, Role::Selected, output)?;
            self.owed = number + 1..self.search.selected.numbers.end.min(after.saturating_add(number + 1));
            if self.count == limit {
                return self.print_context(self.owed.clone(), output).map(ControlFlow::Break);
            }
        }
        let due = self.owed.start..self.owed.end.min(end);
        self.owed.start = due.end;
        self.print_context(due, output).map(ControlFlow::Continue)
    }

    fn print_context(&mut self, numbers: Range<u64>, output: &mut Output<'_>) -> Result {
        let mut filter = self.search.selected.filter();
        for number in numbers {
            if let Some(filter) = &mut filter
                && !filter.admits(number, self.cursor.get(number)?)?
            {
                continue;
            }
            self.print(number, Role::Context, output)?;
        }
        Ok(())
    }

    fn print(&mut self, number: u64, role: Role, output: &mut Output<'_>) -> Result {
        let Some(printer) = self.search.printer else { return Ok(()) };
        let record = self.cursor.get(number)?;
        let follows_gap = self.has_printed && self.last_printed.is_none_or(|last| last + 1 < number);
        if follows_gap && self.context.is_some() {
            printer.separator(output).map_err(Failure::output)?;
        }
        self.has_printed = true;
        self.last_printed = Some(number);
        printer.record(output, self.search.pattern, role, number, record).map_err(Failure::output)
    }
}
