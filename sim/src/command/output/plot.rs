//! Line charts as SVG, one under another.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::printable;
use super::value::{scaled, trimmed};

const PLOT_WIDTH: u32 = 760;
const MIN_HEIGHT: u32 = 480;
const LEGEND_TOP: u32 = 60;
const LEGEND_LINE: u32 = 22;
const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(0x22, 0x22, 0x22);
const GRID: RGBColor = RGBColor(0xe4, 0xe4, 0xe4);

/// Eleven colours against four markers, so that 44 series differ, and neighbours differ in both.
const COLOURS: [RGBColor; 11] = [
    RGBColor(0x00, 0x6b, 0xb8),
    RGBColor(0xe6, 0x8a, 0x00),
    RGBColor(0x00, 0x96, 0x5e),
    RGBColor(0xd1, 0x2b, 0x2b),
    RGBColor(0x82, 0x4c, 0xc4),
    RGBColor(0x4f, 0xb8, 0xe8),
    RGBColor(0x85, 0x52, 0x2f),
    RGBColor(0xe8, 0x6f, 0xb8),
    RGBColor(0x9a, 0xa8, 0x1c),
    RGBColor(0x8c, 0x8c, 0x8c),
    RGBColor(0x14, 0x2a, 0x6b),
];
const MARKERS: [&[(i32, i32)]; 4] = [
    &[(-3, -3), (3, -3), (3, 3), (-3, 3)],
    &[(0, -5), (4, 3), (-4, 3)],
    &[(0, -4), (4, 0), (0, 4), (-4, 0)],
    &[(0, 5), (4, -3), (-4, -3)],
];

pub(crate) struct Chart {
    pub(crate) title: String,
    pub(crate) x: Axis,
    /// Linear. It starts at 0, or for ratios at the tenth below the lowest point.
    pub(crate) y: Axis,
    pub(crate) series: Vec<Series>,
}

#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub(crate) label: &'static str,
    pub(crate) unit: Unit,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unit {
    Count,
    Bytes,
    Ratio,
}

pub(crate) struct Series {
    pub(crate) name: String,
    /// In order of x.
    pub(crate) points: Vec<(f64, f64)>,
    pub(crate) stroke: Stroke,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stroke {
    /// A marker at each measured point, and straight lines between.
    Measured,
    /// No markers, for a curve that is known everywhere.
    Exact,
    /// Dashed and black, for a bound.
    Bound,
}

/// Refuses a name that promises another format.
pub(crate) fn check_name(path: &Path) -> Result<()> {
    let is_svg = path.extension().is_none_or(|extension| extension.eq_ignore_ascii_case("svg"));
    ensure!(is_svg, "--plot writes SVG, so {} should end in .svg", path.display());
    Ok(())
}

/// Writes `charts` to one SVG file. An x axis is logarithmic if it spans more than a factor of 20.
pub(crate) fn save(path: &Path, charts: &[Chart]) -> Result<()> {
    let series = || charts.iter().flat_map(|chart| &chart.series);
    let longest = series().map(|series| legend_name(series).chars().count()).max().unwrap_or(0);
    let most = charts.iter().map(|chart| chart.series.len()).max().unwrap_or(0);
    let height = MIN_HEIGHT.max(LEGEND_TOP + LEGEND_LINE * (most as u32 + 1));
    let size = (PLOT_WIDTH + 60 + 8 * longest as u32, height * charts.len() as u32);

    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        for (chart, area) in charts.iter().zip(page.split_evenly((charts.len(), 1))) {
            draw(chart, &area)?;
        }
        page.present()?;
    }
    std::fs::write(path, svg)
        .with_context(|| format!("cannot write the plot to {}", path.display()))
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

fn draw(chart: &Chart, area: &Area<'_>) -> Result<()> {
    let points = || chart.series.iter().flat_map(|series| &series.points);
    let x = Scale::fitting(points().map(|point| point.0), chart.x.unit);
    let top = points().map(|point| point.1).fold(0.0, f64::max);
    let lowest = points().map(|point| point.1).fold(top, f64::min);
    let bottom = if chart.y.unit == Unit::Ratio {
        (lowest * 10.0 - 0.1).floor().max(0.0) * 0.1
    } else {
        0.0
    };
    let y = Scale::linear(bottom, if top > 0.0 { top * 1.02 } else { 1.0 }, chart.y.unit);

    let (left, legend) = area.split_horizontally(PLOT_WIDTH);
    left.draw_text(&shortened(&chart.title, 80), &(FONT, 19).into_font().color(&INK), (20, 16))?;
    let mut plot = ChartBuilder::on(&left)
        .margin(16)
        .margin_top(52)
        .x_label_area_size(48)
        .y_label_area_size(68)
        .build_cartesian_2d(x, y)?;
    plot.configure_mesh()
        .bold_line_style(GRID)
        .max_light_lines(0)
        .axis_style(INK)
        .label_style((FONT, 16).into_font().color(&INK))
        .x_desc(chart.x.label)
        .y_desc(chart.y.label)
        .draw()?;

    // The legend runs from the highest curve to the lowest, as the eye meets them.
    let mean = |series: &Series| {
        let at = chart.series.iter().map(|series| &series.points).min_by_key(|points| points.len());
        let nearest =
            |x: f64| series.points.iter().rfind(|point| point.0 <= x).map_or(0.0, |point| point.1);
        at.into_iter().flatten().map(|point| nearest(point.0)).sum::<f64>()
    };
    let mut order: Vec<_> = chart.series.iter().enumerate().collect();
    order.sort_by(|a, b| mean(b.1).total_cmp(&mean(a.1)));

    for (line, (index, series)) in (0..).zip(order) {
        let colour =
            if series.stroke == Stroke::Bound { INK } else { COLOURS[index % COLOURS.len()] };
        let marker = |(x, y): (i32, i32)| {
            let corners =
                MARKERS[index % MARKERS.len()].iter().map(|corner| (x + corner.0, y + corner.1));
            Polygon::new(corners.collect::<Vec<_>>(), colour)
        };
        let level = (LEGEND_TOP + LEGEND_LINE * line) as i32;
        let style = colour.stroke_width(if series.stroke == Stroke::Exact { 3 } else { 2 });
        let (points, sample) = (series.points.iter().copied(), [(4, level), (32, level)]);
        if series.stroke == Stroke::Bound {
            plot.draw_series(DashedLineSeries::new(points.clone(), 7, 4, style))?;
            legend.draw(&plotters::element::DashedPathElement::new(sample, 7, 4, style))?;
        } else {
            plot.draw_series(LineSeries::new(points.clone(), style))?;
            legend.draw(&PathElement::new(sample, style))?;
        }
        if series.stroke == Stroke::Measured || series.points.len() == 1 {
            plot.draw_series(points.map(|point| EmptyElement::at(point) + marker((0, 0))))?;
            legend.draw(&marker((18, level)))?;
        }
        let font = (FONT, 16).into_font().color(&INK).pos(Pos::new(HPos::Left, VPos::Center));
        legend.draw_text(&legend_name(series), &font, (40, level))?;
    }
    Ok(())
}

fn legend_name(series: &Series) -> String {
    shortened(&series.name, 48)
}

/// Printable text of at most `limit` characters. Both ends of a path or a policy matter, so the middle goes.
fn shortened(text: &str, limit: usize) -> String {
    let chars: Vec<_> = printable(text).chars().collect();
    if chars.len() <= limit {
        return chars.into_iter().collect();
    }
    chars[..limit / 2 - 1].iter().chain(&['…']).chain(&chars[chars.len() - limit / 2..]).collect()
}

/// An axis whose ticks are round in its unit.
struct Scale {
    low: f64,
    high: f64,
    logarithmic: bool,
    unit: Unit,
}

impl Scale {
    fn linear(low: f64, high: f64, unit: Unit) -> Self {
        Self { low, high, logarithmic: false, unit }
    }

    fn fitting(values: impl Iterator<Item = f64>, unit: Unit) -> Self {
        let (low, high) =
            values.fold((f64::MAX, 0.0), |(low, high), value| (value.min(low), value.max(high)));
        if low < high {
            Self { low, high, logarithmic: low > 0.0 && high > 20.0 * low, unit }
        } else {
            Self::linear(0.0, (2.0 * high).max(1.0), unit)
        }
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let place = |value: f64| if self.logarithmic { value.ln() } else { value };
        let share = (place(*value) - place(self.low)) / (place(self.high) - place(self.low));
        first + (share * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        const MOST: usize = 12;
        if hint.max_num_points() == 0 {
            return Vec::new();
        }
        let round: Vec<f64> = match self.unit {
            Unit::Bytes => (0..66).map(|power| 2_f64.powi(power)).collect(),
            unit => {
                let least = if unit == Unit::Ratio { -12 } else { 0 };
                (least..21)
                    .flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10_f64.powi(power)))
                    .collect()
            }
        };
        // The margin keeps a tick that rounding has put just outside.
        let within = |value: &f64| (self.low - 1e-12..=self.high).contains(value);
        if self.logarithmic {
            let every =
                |stride| round.iter().copied().step_by(stride).filter(within).collect::<Vec<_>>();
            let unit = if self.unit == Unit::Bytes { 2 } else { 3 };
            return [1, unit, 2 * unit]
                .map(every)
                .into_iter()
                .find(|ticks| ticks.len() <= MOST)
                .unwrap_or_default();
        }
        let step = round
            .into_iter()
            .find(|step| (self.high - self.low) / step < MOST as f64 - 1.0)
            .unwrap_or(1.0);
        (0..MOST).map(|at| ((self.low / step).floor() + at as f64) * step).filter(within).collect()
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, &value: &f64) -> String {
        match self.unit {
            Unit::Count => scaled(value, 1000.0, &["", "k", "M", "G", "T"], 6).replace(' ', ""),
            Unit::Bytes => super::Value::Bytes(value as u64).display(),
            Unit::Ratio => format!("{}%", trimmed(100.0 * value, 8)),
        }
    }
}
