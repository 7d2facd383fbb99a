//! Figures, as Markdown tables and as JSON.

use std::fmt::{self, Display, Formatter};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::rounds::Samples;

/// The figures of one run on one corpus.
#[derive(Serialize, Deserialize)]
pub struct Report {
    pub corpus: String,
    pub records: u64,
    pub record_bytes: u64,
    pub rounds: usize,
    pub tables: Vec<Table>,
}

impl Report {
    pub fn save(&self, path: &Path) -> Result<()> {
        fs::write(path, serde_json::to_vec_pretty(self)?).with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn load(path: &Path) -> Result<Self> {
        let json = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        serde_json::from_slice(&json).with_context(|| format!("{} is not a report", path.display()))
    }
}

/// One measure: a row for each contestant. Displays as Markdown.
#[derive(Serialize, Deserialize)]
pub struct Table {
    pub measure: String,
    pub title: String,
    pub contestants: Vec<String>,
    pub columns: Vec<Column>,
}

/// A figure for each of a table's contestants.
#[derive(Serialize, Deserialize)]
pub struct Column {
    pub heading: String,
    pub values: Vec<f64>,
}

impl Table {
    pub fn new(measure: &str, title: &str, contestants: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let contestants = contestants.into_iter().map(Into::into).collect();
        Self { measure: measure.to_owned(), title: title.to_owned(), contestants, columns: Vec::new() }
    }

    pub fn column(mut self, heading: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.columns.push(Column { heading: heading.to_owned(), values: values.into_iter().collect() });
        self
    }

    pub fn medians(self, heading: &str, samples: &[Samples]) -> Self {
        self.column(heading, samples.iter().map(Samples::median))
    }

    /// Adds the medians of `rates` as `show` converts them, their spread, and their ratios to each of the
    /// `baselines` that took part. Above 1 is faster than the baseline.
    pub fn rates(self, heading: &str, rates: &[Samples], show: impl Fn(f64) -> f64, baselines: &[&str]) -> Self {
        let medians = || rates.iter().map(Samples::median);
        let mut table =
            self.column(heading, medians().map(show)).column("spread, %", rates.iter().map(Samples::spread));
        for baseline in baselines {
            if let Some(row) = table.row(baseline) {
                let base = rates[row].median();
                table = table.column(&Self::ratio_heading(baseline), medians().map(|rate| rate / base));
            }
        }
        table
    }

    /// A contestant's rate as a multiple of the baseline's, if both took part.
    pub fn ratio(&self, contestant: &str, baseline: &str) -> Option<f64> {
        let column = self.columns.iter().find(|column| column.heading == Self::ratio_heading(baseline))?;
        column.values.get(self.row(contestant)?).copied()
    }

    fn ratio_heading(baseline: &str) -> String {
        format!("× {baseline}")
    }

    fn row(&self, contestant: &str) -> Option<usize> {
        self.contestants.iter().position(|name| name == contestant)
    }
}

impl Display for Table {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let name_width = self.contestants.iter().map(String::len).fold(3, usize::max);
        let width = |column: &Column| column.heading.chars().count().max(7);
        write!(out, "### {}\n\n| {:name_width$} |", self.title, "")?;
        for column in &self.columns {
            write!(out, " {:>1$} |", column.heading, width(column))?;
        }
        write!(out, "\n|-{:-<name_width$}-|", "")?;
        for column in &self.columns {
            write!(out, "-{:-<1$}:|", "", width(column))?;
        }
        for (row, name) in self.contestants.iter().enumerate() {
            write!(out, "\n| {name:name_width$} |")?;
            for column in &self.columns {
                write!(out, " {:>1$} |", rounded(column.values[row]), width(column))?;
            }
        }
        writeln!(out)
    }
}

fn rounded(value: f64) -> String {
    let decimals = match value {
        100.0.. => 0,
        10.0.. => 1,
        0.1.. => 2,
        _ => 3,
    };
    format!("{value:.decimals$}")
}
