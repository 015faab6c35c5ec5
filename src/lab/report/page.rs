//! The report as one HTML page that needs no other file. `maud` escapes every name in it.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::figures::Panel;
use crate::lab::node::NodeId;
use crate::lab::record::{Metric, Reception, Series};
use crate::lab::results::{Group, Mode, Run, Summary, distinct, figure};
use crate::lab::web;

/// The most bytes of comparisons, of plots over time and of replays that the page holds, each.
const BUDGET: usize = 4 << 20;
const MAX_WARNINGS: usize = 10;
/// A longer table of receivers starts folded.
const FEW_ROWS: usize = 24;
/// The metrics of the first table. The second has them all.
const HEADLINE: [&str; 18] = [
    "delivery",
    "path_existed",
    "delivery_min",
    "join_latency",
    "transmissions_per_delivered",
    "throughput",
    "delay",
    "acquisition_latency",
    "repair_delay",
    "hops",
    "control_kib",
    "energy_left",
    "first_death",
    "false_breaks",
    "airtime",
    "airtime_control",
    "collisions",
    "mac_drops",
];
/// The metrics of the table of receivers.
const RECEPTION: [&str; 8] = [
    "delivery",
    "path_existed",
    "delivery_with_path",
    "sent",
    "duplicates",
    "delay",
    "hops",
    "join_latency",
];
/// Plots that only restate others. They are in `plots/` all the same.
const RESTATED: [&str; 12] = [
    "transmissions",
    "path_existed",
    "sent",
    "delivered",
    "lost",
    "loss",
    "delay_p50",
    "delay_p99",
    "control_packets",
    "control_bytes_per_delivered",
    "channel_late",
    "channel_lag",
];
/// The page loads nothing and sends nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

/// `caveats` concern the study as a whole, and stand above its figures.
pub fn page(
    summary: &Summary,
    caveats: &[String],
    comparisons: &[Panel],
    histories: &[Panel],
) -> String {
    let first = &summary.runs[0];
    let seeds = distinct(summary.runs.iter().map(|run| run.seed)).len();
    let mode = match first.mode {
        Mode::Namespaces => "real daemons in network namespaces",
        Mode::Virtual => "virtual time",
    };
    let markup = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                title { (first.name) " - manetlab" }
                style { (web::style(include_str!("page.css"))) }
            }
            body {
                h1 { (first.name) }
                p { (first.description) }
                p.note {
                    (count(summary.runs.len(), "run")) " · " (count(seeds, "seed")) " · "
                    (mode) " · " (first.program)
                }
                @for caveat in caveats {
                    div.warning role="alert" { strong { "Warning: " } (caveat) "." }
                }
                (warnings(summary))
                h2 { "Summary" }
                (table(summary, summary.headlines().filter(|one| HEADLINE.contains(&one.key))))
                p.note {
                    "Means across seeds ± the 95% confidence interval, which plots show as "
                    "whiskers and bands. A dash: the metric does not apply. n: it applied to only "
                    "that many seeds. "
                    @if summary.is_on_channel() {
                        "Airtime is the time that all radios of the 802.11 channel spent "
                        "transmitting, with preambles, retries and acknowledgements."
                    } @else { "The medium has no 802.11 contention." }
                }
                details { summary { "Every metric" } (table(summary, summary.metrics())) }
                (receivers(summary))
                (replays(summary.runs))
                h2 { "Protocols compared" }
                (panels(comparisons))
                h2 { "Over time" }
                (panels(histories))
            }
        }
    };
    markup.into_string()
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

fn warnings(summary: &Summary) -> Markup {
    let warnings: Vec<_> = summary.runs.iter().filter_map(Run::warning).collect();
    html! {
        @if !warnings.is_empty() {
            div.warning role="alert" {
                strong { "The figures of " (count(warnings.len(), "run")) " are suspect." }
                ul { @for warning in warnings.iter().take(MAX_WARNINGS) { li { (warning) } } }
            }
        }
    }
}

fn table(summary: &Summary, metrics: impl Iterator<Item = &'static Metric>) -> Markup {
    let metrics: Vec<_> = metrics.collect();
    let row = |group: &Group| {
        html! {
            tr {
                @for value in summary.values(group.point) { th { (value) } }
                th { (group.protocol) @if !group.kept_time() { " ⚠" } }
                @for (mean, rest) in metrics.iter().map(|metric| group.cell(metric.key)) {
                    td { (mean) small { (rest) } }
                }
            }
        }
    };
    let rows = within_budget(summary.groups.iter().map(row), |row| row.0.len() * 4);
    html! {
        div.scroll {
            table {
                thead {
                    tr {
                        @for key in summary.keys() { th { (key) } }
                        th { "Protocol" }
                        @for metric in &metrics { (heading(metric)) }
                    }
                }
                tbody { @for row in &rows { (row) } }
            }
        }
        (left_out(summary.groups.len() - rows.len(), "row", "summary.csv"))
    }
}

/// Each seed may draw other receivers, so no mean across seeds is taken.
fn receivers(summary: &Summary) -> Markup {
    let metrics = RECEPTION.map(Metric::named);
    let firsts = summary.groups.iter().map(|group| group.runs[0]);
    let all: Vec<_> = firsts
        .flat_map(|run| run.measurements.receivers.iter().map(move |one| (run, one)))
        .collect();
    let row = |&(run, reception): &(&Run, &Reception)| {
        html! {
            tr {
                th { (Run::label(&run.protocol, &run.point, run.seed)) }
                @for name in run.names_of(reception) { th { (name) } }
                @for value in RECEPTION.map(|key| reception.metrics.get(key)) {
                    td { (value.map_or("-".to_owned(), |&value| figure(value, value))) }
                }
            }
        }
    };
    let rows = within_budget(all.iter().map(row), |row| row.0.len() * 4);
    html! {
        @if !all.is_empty() {
            details #receivers open[all.len() <= FEW_ROWS] {
                summary { "Each multicast receiver, in the first seed" }
                div.scroll {
                    table {
                        thead {
                            tr {
                                th { "Run" } th { "Flow" } th { "Receiver" }
                                @for metric in metrics.iter().flatten() { (heading(metric)) }
                            }
                        }
                        tbody { @for row in &rows { (row) } }
                    }
                }
                (left_out(all.len() - rows.len(), "row", "receivers.csv"))
            }
        }
    }
}

fn heading(metric: &Metric) -> Markup {
    html! { td { (metric.label) br; small { (metric.unit) } } }
}

fn panels(panels: &[Panel]) -> Markup {
    let plots = panels.iter().map(|panel| {
        let figures = panel.figures.iter().filter(|one| !RESTATED.contains(&one.metric.key));
        (&panel.title, html! { div.plots { @for figure in figures { (PreEscaped(&figure.svg)) } } })
    });
    let shown = within_budget(plots, |(_, plots)| plots.0.len());
    html! {
        @for (index, (title, plots)) in shown.iter().enumerate() {
            @if title.is_empty() { (plots) }
            @else { details open[index == 0] { summary { (title) } (plots) } }
        }
        (left_out(panels.len() - shown.len(), "panel", "plots/"))
    }
}

fn replays(runs: &[Run]) -> Markup {
    let recorded: Vec<_> = runs.iter().filter(|run| run.measurements.replay.is_some()).collect();
    let encoded = recorded.iter().map(|run| {
        let series = &run.measurements.series;
        let busy = NodeId::all(run.node_names.len().min(NodeId::LIMIT))
            .map_while(|node| series.values.get(&Series::busy_key(node)));
        let data = serde_json::json!({
            "busy": { "step": series.step, "nodes": busy.collect::<Vec<_>>() },
            "names": run.node_names,
            "flows": run.flows,
            "replay": run.measurements.replay,
        });
        (run, web::embedded(&data))
    });
    let shown = within_budget(encoded, |(_, json)| json.len());
    html! {
        @if !shown.is_empty() {
            h2 { "Replay" }
            div.controls {
                select #run aria-label="Run" {
                    @for (run, _) in &shown {
                        option { (Run::label(&run.protocol, &run.point, run.seed)) }
                    }
                }
                select #flow aria-label="Flow" {}
                button #play type="button" { "Play" }
                input #time type="range" min="0" value="0" step="any" aria-label="Time";
                output #clock {}
            }
            (web::map("The network at the chosen time"))
            p.note { (web::LEGEND) }
            (left_out(recorded.len() - shown.len(), "replay", "runs/"))
            @for (_, json) in &shown { script.replay type="application/json" { (PreEscaped(json)) } }
            script type="module" { (web::script(&[include_str!("replay.js")])) }
        }
    }
}

/// The first items, as many as fit [`BUDGET`].
fn within_budget<T>(items: impl Iterator<Item = T>, size: impl Fn(&T) -> usize) -> Vec<T> {
    let mut total = 0;
    let fits = |item: &T| {
        total += size(item);
        total <= BUDGET
    };
    items.take_while(fits).collect()
}

fn left_out(number: usize, noun: &str, place: &str) -> Markup {
    html! {
        @if number > 0 {
            p.note { "To keep this page small it leaves out " (count(number, noun)) ". See " (place) }
        }
    }
}
