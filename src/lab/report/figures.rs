//! Which plots an experiment gets.

use anyhow::Result;

use super::chart::{Axis, Chart, Curve, Shape};
use crate::lab::record::{METRICS, Metric};
use crate::lab::results::{Estimate, Group, Setting, Summary, distinct};

/// Plots that belong together.
pub struct Panel {
    /// The values of the sweep that they share. Empty if there is only this panel.
    pub title: String,
    pub figures: Vec<Figure>,
}

pub struct Figure {
    /// The name of its file.
    pub name: String,
    pub svg: String,
    pub metric: &'static Metric,
}

/// Each metric by protocol, against the swept key with the most values if there is a sweep. Further
/// keys give further panels.
pub fn comparisons(summary: &Summary) -> Result<Vec<Panel>> {
    let values = |&key: &usize| distinct(summary.groups.iter().map(|it| it.point.get(key))).len();
    let along = (0..summary.keys().len()).rev().max_by_key(values).unwrap_or(0);
    let further = |group: &Group| {
        let others = group.point.iter().enumerate().filter(|&(key, _)| key != along);
        Setting::describe(&others.map(|(_, setting)| setting.clone()).collect::<Vec<_>>())
    };
    panels(summary, "", further, |groups| {
        let swept = distinct(groups.iter().filter_map(|group| group.point.get(along)));
        let numbers: Option<Vec<_>> = swept.iter().map(|setting| setting.value.as_f64()).collect();
        let axis = swept.first().map_or_else(Axis::default, |first| Axis {
            title: with_unit(&first.key),
            names: numbers.is_none().then(|| swept.iter().map(|one| one.text()).collect()),
        });
        let place = move |group: &Group| {
            let index = swept.iter().position(|&setting| group.point.get(along) == Some(setting));
            index.map_or(0.0, |index| numbers.as_ref().map_or(index as f64, |list| list[index]))
        };
        Layout {
            shape: if axis.title.is_empty() { Shape::Bars } else { Shape::Whiskers },
            axis,
            points: Box::new(move |group, key| {
                group.estimate(key).map(|estimate| (place(group), estimate)).into_iter().collect()
            }),
        }
    })
}

/// A swept key as the title of an axis.
fn with_unit(key: &str) -> String {
    match key {
        "mobility.max_speed" | "mobility.min_speed" => format!("{key} (m/s)"),
        "range" | "mobility.spacing" => format!("{key} (m)"),
        "duration" | "mobility.pause" => format!("{key} (s)"),
        _ => key.to_owned(),
    }
}

/// Metrics over time, with a panel for each point of the sweep.
pub fn histories(summary: &Summary) -> Result<Vec<Panel>> {
    let point = |group: &Group| Setting::describe(group.point);
    panels(summary, "-over-time", point, |_| Layout {
        shape: Shape::Bands,
        axis: Axis { title: "Time (s)".to_owned(), names: None },
        points: Box::new(|group, key| group.series(key)),
    })
}

type Points = Vec<(f64, Estimate)>;

/// How the plots of one panel place their data.
struct Layout<'a> {
    shape: Shape,
    axis: Axis,
    /// What a group adds to its protocol's curve for the metric with a key.
    points: Box<PointsOf<'a>>,
}

type PointsOf<'a> = dyn Fn(&Group, &str) -> Points + 'a;

fn panels<'a>(
    summary: &'a Summary,
    suffix: &str,
    title_of: impl Fn(&Group) -> String,
    lay_out: impl Fn(&[&'a Group]) -> Layout<'a>,
) -> Result<Vec<Panel>> {
    let protocols = distinct(summary.groups.iter().map(|group| group.protocol));
    let titles = distinct(summary.groups.iter().map(&title_of));
    let panel = |(index, title): (usize, &String)| {
        let groups: Vec<_> = summary.groups.iter().filter(|one| title_of(one) == *title).collect();
        let Layout { shape, axis, points } = lay_out(&groups);
        let curve = |protocol: &str, key: &str| {
            let own = groups.iter().filter(|group| group.protocol == protocol);
            let mut points: Points = own.flat_map(|group| points(group, key)).collect();
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            points
        };
        let number = if titles.len() > 1 { format!("-{}", index + 1) } else { String::new() };
        let mut figures = Vec::new();
        for metric in METRICS {
            let has_ceiling = metric.key == "delivery";
            let curves = protocols.iter().map(|&name| Curve {
                name,
                points: curve(name, metric.key),
                ceiling: if has_ceiling { curve(name, "path_existed") } else { Vec::new() },
            });
            let chart = Chart { metric, shape, axis: &axis, curves: curves.collect() };
            if chart.curves.iter().any(|curve| !curve.points.is_empty()) {
                let name = format!("{}{suffix}{number}", metric.key);
                figures.push(Figure { name, svg: chart.svg()?, metric });
            }
        }
        Ok(Panel { title: title.clone(), figures })
    };
    titles.iter().enumerate().map(panel).collect()
}
