//! Draws one plot as SVG.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::lab::record::Metric;
use crate::lab::results::{Estimate, figure, printable};

const WIDTH: i32 = 440;
const PLOT_HEIGHT: i32 = 250;
const TITLE_HEIGHT: i32 = 32;
/// The height of a bar, and of a row of the legend.
const ROW: i32 = 24;
/// About the width of a letter.
const LETTER: i32 = 7;
const LONGEST_NAME: usize = 24;

const INK: RGBColor = RGBColor(0x24, 0x29, 0x2f);
const GREY: RGBColor = RGBColor(0x6e, 0x77, 0x81);
const PALE: RGBColor = RGBColor(0xe4, 0xe7, 0xeb);
/// Okabe and Ito's colours, which the colour-blind can tell apart, then some of Paul Tol's.
const COLOURS: [u32; 12] = [
    0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x56b4e9, 0x000000, 0x882255, 0x999933,
    0x332288, 0x44aa99, 0x661100,
];
const CEILING: &str = "path existed";

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// How estimates and their confidence intervals are drawn.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// One bar a curve.
    Bars,
    /// Lines through a few marked points.
    Whiskers,
    /// Lines through many points, in a shaded band.
    Bands,
}

/// The horizontal axis.
#[derive(Default)]
pub struct Axis {
    pub title: String,
    /// What 0, 1, 2 and so on stand for, unless they are plain numbers.
    pub names: Option<Vec<String>>,
}

/// One protocol's values.
pub struct Curve<'a> {
    pub name: &'a str,
    pub points: Vec<(f64, Estimate)>,
    /// Beside delivery, the share for which a path existed.
    pub ceiling: Vec<(f64, Estimate)>,
}

pub struct Chart<'a> {
    pub metric: &'a Metric,
    pub shape: Shape,
    pub axis: &'a Axis,
    /// Every protocol, even one with no points, so that each keeps its colour across plots.
    pub curves: Vec<Curve<'a>>,
}

impl Chart<'_> {
    pub fn svg(&self) -> Result<String> {
        let legend = self.legend();
        let legend_height = legend.last().map_or(0, |&((_, y), ..)| y + ROW / 2);
        let plot_height = match self.shape {
            Shape::Bars => 40 + (ROW + 6) * self.curves.len() as i32,
            _ => PLOT_HEIGHT,
        };
        let mut svg = String::new();
        {
            let size = (WIDTH as u32, (TITLE_HEIGHT + plot_height + legend_height) as u32);
            let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
            root.fill(&WHITE)?;
            let font = ("sans-serif", 17, FontStyle::Bold).into_font().color(&INK);
            root.draw_text(&self.metric.title(), &font, (10, 10))?;
            let (plot, below) = root.margin(TITLE_HEIGHT, 0, 0, 0).split_vertically(plot_height);
            match self.shape {
                Shape::Bars => self.bars(&plot)?,
                _ => self.lines(&plot)?,
            }
            for ((x, y), name, colour) in legend {
                if colour == GREY {
                    below.draw(&DashedPathElement::new([(x, y), (x + 11, y)], 4, 3, colour))?;
                } else {
                    below.draw(&Rectangle::new([(x, y - 5), (x + 10, y + 5)], colour.filled()))?;
                }
                below.draw_text(&name, &label(HPos::Left), (x + 15, y))?;
            }
            root.present()?;
        }
        Ok(svg)
    }

    /// The place, name and colour of each entry, flowed into rows. Bars are named where they are.
    fn legend(&self) -> Vec<((i32, i32), String, RGBColor)> {
        let is_bars = self.shape == Shape::Bars;
        let curves = self.coloured().filter(|(curve, _)| !is_bars && !curve.points.is_empty());
        let ceiling = self.curves.iter().any(|curve| !curve.ceiling.is_empty());
        let entries = (curves.map(|(curve, colour)| (shorten(curve.name), colour)))
            .chain(ceiling.then(|| (CEILING.to_owned(), if is_bars { PALE } else { GREY })));
        let (mut x, mut y) = (10, ROW / 2);
        let placed = entries.map(|(name, colour)| {
            let width = 28 + LETTER * name.chars().count() as i32;
            if x + width > WIDTH {
                (x, y) = (10, y + ROW - 6);
            }
            x += width;
            ((x - width, y), name, colour)
        });
        placed.collect()
    }

    fn bars(&self, area: &Area) -> Result<()> {
        let names = self.curves.iter().map(|curve| shorten(curve.name).chars().count());
        let mut plot = ChartBuilder::on(area)
            .margin_right(64)
            .x_label_area_size(28)
            .y_label_area_size(20 + LETTER * names.max().unwrap_or_default() as i32)
            .build_cartesian_2d(self.values(), self.curves.len() as f64..0.0)?;
        (plot.configure_mesh().disable_y_mesh().y_labels(0).x_labels(6).max_light_lines(0))
            .bold_line_style(PALE)
            .axis_style(GREY)
            .label_style(small())
            .x_label_formatter(&tick)
            .draw()?;

        let (field, values) = (plot.plotting_area(), self.values());
        for (row, (curve, colour)) in self.coloured().enumerate() {
            let y = row as f64 + 0.5;
            let bar = |x, half, style| Rectangle::new([(0.0, y - half), (x, y + half)], style);
            let text = |x, shift, text: String, side| {
                EmptyElement::at((x, y)) + Text::new(text, (shift, 0), label(side))
            };
            let (left, middle) = plot.backend_coord(&(0.0, y));
            let name_at = (left - 8, middle - area.get_base_pixel().1);
            area.draw_text(&shorten(curve.name), &label(HPos::Right), name_at)?;
            for (_, ceiling) in &curve.ceiling {
                field.draw(&bar(ceiling.mean, 0.42, PALE.filled()))?;
            }
            for (_, estimate) in &curve.points {
                let (mean, (low, high)) = (estimate.mean, within(&values, estimate));
                field.draw(&bar(mean, 0.3, colour.mix(0.85).filled()))?;
                if low < high {
                    field.draw(&ErrorBar::new_horizontal(y, low, mean, high, INK, 6))?;
                }
                field.draw(&text(values.end, 10, figure(mean, mean), HPos::Left))?;
            }
        }
        Ok(())
    }

    fn lines(&self, area: &Area) -> Result<()> {
        let values = self.values();
        let mut plot = ChartBuilder::on(area)
            .margin_top(6)
            .margin_right(18)
            .x_label_area_size(42)
            .y_label_area_size(54)
            .build_cartesian_2d(self.places(), values.clone())?;
        let name = |x: &f64| match &self.axis.names {
            None => tick(x),
            Some(names) => {
                let name = names.get(x.round() as usize).filter(|_| (x - x.round()).abs() < 1e-6);
                name.map(|name| shorten(name)).unwrap_or_default()
            }
        };
        (plot.configure_mesh().disable_x_mesh().x_labels(8).y_labels(6).max_light_lines(0))
            .bold_line_style(PALE)
            .axis_style(GREY)
            .label_style(small())
            .x_desc(printable(&self.axis.title))
            .x_label_formatter(&name)
            .y_label_formatter(&tick)
            .draw()?;

        let means = |points: &[(f64, Estimate)]| -> Vec<_> {
            points.iter().map(|(x, estimate)| (*x, estimate.mean)).collect()
        };
        for (curve, colour) in self.coloured() {
            let ends = curve.points.iter().map(|(x, estimate)| (*x, within(&values, estimate)));
            if self.shape == Shape::Bands {
                let lows = ends.clone().map(|(x, (low, _))| (x, low));
                let outline = lows.chain(ends.rev().map(|(x, (_, high))| (x, high)));
                plot.draw_series([Polygon::new(outline.collect::<Vec<_>>(), colour.mix(0.12))])?;
            } else {
                let whiskers = ends.zip(means(&curve.points)).map(|((x, (low, high)), (_, y))| {
                    ErrorBar::new_vertical(x, low, y, high, colour.filled(), 6)
                });
                plot.draw_series(whiskers)?;
            }
        }
        for (curve, colour) in self.coloured() {
            let dots = u32::from(curve.points.len() == 1) * 3;
            let style = colour.filled().stroke_width(2);
            plot.draw_series(LineSeries::new(means(&curve.points), style).point_size(dots))?;
        }
        // Protocols differ in this only where they run different batteries flat.
        let is_shared = self.curves.windows(2).all(|pair| pair[0].ceiling == pair[1].ceiling);
        for (curve, colour) in self.coloured().take(if is_shared { 1 } else { usize::MAX }) {
            let style = if is_shared { GREY } else { colour }.stroke_width(1);
            plot.draw_series(DashedLineSeries::new(means(&curve.ceiling), 6, 4, style))?;
        }
        Ok(())
    }

    fn coloured(&self) -> impl Iterator<Item = (&Curve<'_>, RGBColor)> {
        let colours = COLOURS.map(u32::to_be_bytes).map(|[_, r, g, b]| RGBColor(r, g, b));
        self.curves.iter().zip(colours.into_iter().cycle())
    }

    fn points(&self) -> impl Iterator<Item = &(f64, Estimate)> {
        self.curves.iter().flat_map(|curve| curve.points.iter().chain(&curve.ceiling))
    }

    /// The range of the horizontal axis.
    fn places(&self) -> Range<f64> {
        let places = || self.points().map(|&(x, _)| x);
        let (first, last) = (places().fold(f64::MAX, f64::min), places().fold(f64::MIN, f64::max));
        let margin = match (self.shape, &self.axis.names) {
            (Shape::Bands, _) => return 0.0..last + first,
            (_, None) if first < last => (last - first) * 0.04,
            _ => 0.4,
        };
        first - margin..last + margin
    }

    /// The range of the metric's axis. It starts at zero, so that differences keep their size, and
    /// cuts off an interval so wide that it would flatten the means.
    fn values(&self) -> Range<f64> {
        let highest = |of: fn(&Estimate) -> f64| {
            self.points().map(|(_, estimate)| of(estimate)).fold(0.0, f64::max)
        };
        let (mean, bound) = (highest(|one| one.mean), highest(|one| one.bounds().1));
        let top = if mean > 0.0 { bound.min(2.0 * mean) * 1.05 } else { 1.0 };
        0.0..if self.metric.unit == "%" { top.min(mean.max(100.0)) } else { top }
    }
}

/// The confidence interval, cut to the axis.
fn within(axis: &Range<f64>, estimate: &Estimate) -> (f64, f64) {
    let (low, high) = estimate.bounds();
    (low.max(axis.start), high.min(axis.end))
}

fn small() -> TextStyle<'static> {
    ("sans-serif", 15).into_font().color(&INK)
}

fn label(side: HPos) -> TextStyle<'static> {
    small().pos(Pos::new(side, VPos::Center))
}

fn tick(value: &f64) -> String {
    ((value * 1e6).round() / 1e6 + 0.0).to_string()
}

fn shorten(name: &str) -> String {
    let name = printable(name);
    match name.char_indices().nth(LONGEST_NAME) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name,
    }
}
