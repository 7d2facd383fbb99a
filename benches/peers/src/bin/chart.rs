//! Draws the reports of several corpora as one SVG chart: a panel for each measure, a bar for each contestant.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Parser;
use peers::Report;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(240, 228, 66),
];
const GREY: RGBColor = RGBColor(140, 140, 140);
const WIDTH: u32 = 960;
const ROW_HEIGHT: u32 = 15;

/// Draws ratios to a baseline from the files that `--json` wrote.
#[derive(Parser)]
struct Arguments {
    /// One report for each corpus
    #[arg(required = true)]
    reports: Vec<PathBuf>,
    /// The SVG file to write
    #[arg(long, short)]
    output: PathBuf,
    #[arg(long, value_delimiter = ',', default_value = "get,get-many,scan,append")]
    measures: Vec<String>,
    #[arg(long, value_delimiter = ',', default_value = "auto,none,lz4,lmdb,redb,sqlite")]
    contestants: Vec<String>,
    #[arg(long, default_value = "lmdb")]
    baseline: String,
}

struct Bar<'a> {
    contestant: &'a str,
    colour: RGBColor,
    ratio: f64,
}

/// A corpus's name and its bars.
type Group<'a> = (&'a str, Vec<Bar<'a>>);

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let reports = arguments.reports.iter().map(|path| Report::load(path)).collect::<Result<Vec<_>>>()?;
    let mut panels = Vec::new();
    for measure in &arguments.measures {
        let groups: Vec<Group> =
            reports.iter().map(|report| (report.corpus.as_str(), bars(report, measure, &arguments))).collect();
        ensure!(
            groups.iter().any(|(_, bars)| !bars.is_empty()),
            "no report has {measure} against {}",
            arguments.baseline
        );
        panels.push((format!("{measure}: rate as a multiple of {}", arguments.baseline), groups));
    }

    let rows = panels.iter().map(|(_, groups)| row_count(groups)).max().unwrap_or(0) as u32;
    let grid = (panels.len().div_ceil(2), panels.len().min(2));
    let canvas =
        SVGBackend::new(&arguments.output, (WIDTH, grid.0 as u32 * (rows * ROW_HEIGHT + 50))).into_drawing_area();
    canvas.fill(&WHITE)?;
    for (area, (title, groups)) in canvas.split_evenly(grid).iter().zip(&panels) {
        draw_panel(area, title, groups)?;
    }
    Ok(canvas.present()?)
}

fn bars<'a>(report: &Report, measure: &str, arguments: &'a Arguments) -> Vec<Bar<'a>> {
    let Some(table) = report.tables.iter().find(|table| table.measure == measure) else { return Vec::new() };
    let bar = |(contestant, &colour): (&'a String, &RGBColor)| {
        let colour = if *contestant == arguments.baseline { GREY } else { colour };
        Some(Bar { contestant, colour, ratio: table.ratio(contestant, &arguments.baseline)? })
    };
    arguments.contestants.iter().zip(COLOURS.iter().cycle()).filter_map(bar).collect()
}

/// Each group has a row for its name, then its bars.
fn row_count(groups: &[Group]) -> usize {
    groups.iter().map(|(_, bars)| bars.len() + 1).sum()
}

fn draw_panel(area: &DrawingArea<SVGBackend, Shift>, title: &str, groups: &[Group]) -> Result<()> {
    let longest = groups.iter().flat_map(|(_, bars)| bars).map(|bar| bar.ratio).fold(1.0, f64::max);
    let rows = row_count(groups) as f64;
    let chart = ChartBuilder::on(area)
        .caption(title, ("sans-serif", 18, FontStyle::Bold))
        .margin(10)
        .build_cartesian_2d(-0.25 * longest..1.15 * longest, rows..0.0)?;
    let plot = chart.plotting_area();
    let label = |text: &str, at: (f64, f64), side: HPos, weight: FontStyle| {
        let style = TextStyle::from(("sans-serif", 14, weight)).pos(Pos::new(side, VPos::Center));
        plot.draw(&Text::new(text.to_owned(), at, style))
    };
    let gap = 0.015 * longest;
    let mut row = 0.5;
    for (corpus, bars) in groups {
        label(corpus, (-0.25 * longest, row), HPos::Left, FontStyle::Bold)?;
        row += 1.0;
        for bar in bars {
            plot.draw(&Rectangle::new([(0.0, row - 0.4), (bar.ratio, row + 0.4)], bar.colour.filled()))?;
            label(bar.contestant, (-gap, row), HPos::Right, FontStyle::Normal)?;
            label(&format!("{:.2}", bar.ratio), (bar.ratio + gap, row), HPos::Left, FontStyle::Normal)?;
            row += 1.0;
        }
    }
    Ok(())
}
