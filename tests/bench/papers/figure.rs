//! The figures by which the papers judge a run, and how a table shows them.

use manetd::lab::results::{Estimate, Run, figure};
use manetd::wire::Kind;
use statrs::statistics::{Data, Median, Statistics};

#[derive(Clone, Copy)]
pub struct Figure {
    /// Its name and its unit, as the title of a column.
    pub title: &'static str,
    /// The unit of a difference.
    pub unit: &'static str,
    pub of: fn(&Run) -> Option<f64>,
}

fn metric(run: &Run, key: &str) -> Option<f64> {
    run.measurements.metrics.get(key).copied()
}

const fn named(title: &'static str, unit: &'static str, of: fn(&Run) -> Option<f64>) -> Figure {
    Figure { title, unit, of }
}

pub const DELIVERY: Figure = named("Delivery, %", "points", |run| metric(run, "delivery"));
pub const PATH_EXISTED: Figure =
    named("Path existed, %", "points", |run| metric(run, "path_existed"));
pub const THROUGHPUT: Figure =
    named("Throughput, kbit/s", "kbit/s", |run| metric(run, "throughput"));
pub const DELAY: Figure = named("Delay, ms", "ms", |run| metric(run, "delay"));
pub const MEDIAN_DELAY: Figure = named("Median delay, ms", "ms", |run| metric(run, "delay_p50"));
pub const HOPS: Figure = named("Hops", "hops", |run| metric(run, "hops"));
pub const ACQUISITION: Figure =
    named("Route acquisition, ms", "ms", |run| metric(run, "acquisition_latency"));
pub const ENERGY_LEFT: Figure = named("Energy left, %", "points", |run| metric(run, "energy_left"));
pub const ENERGY_USED: Figure = named("Energy used, J", "J", |run| metric(run, "energy_used"));
pub const FLOODS: Figure = named("Floods", "floods", |run| metric(run, "floods"));
pub const FALSE_BREAKS: Figure =
    named("Working links given up", "links", |run| metric(run, "false_breaks"));
pub const FRAMES: Figure =
    named("Data frames per delivered", "frames", |run| metric(run, "transmissions_per_delivered"));
pub const CONTROL: Figure =
    named("Control packets", "packets", |run| metric(run, "control_packets"));
pub const CONTROL_PER_SENT: Figure = named("Control packets per sent", "packets", |run| {
    Some(metric(run, "control_packets")? / metric(run, "sent")?)
});
pub const CONTROL_PER_DELIVERED: Figure =
    named("Control packets per delivered", "packets", |run| {
        metric(run, "control_packets_per_delivered")
    });
/// FMAR's paper counts only these three messages, and so no HELLO and no path check.
pub const SEARCHES_PER_DELIVERED: Figure =
    named("RREQs, RREPs and RERRs per delivered", "packets", |run| {
        let volumes =
            [Kind::Rreq, Kind::Rrep, Kind::Rerr].map(|it| run.measurements.messages.get(&it));
        Some(
            volumes.iter().flatten().map(|it| it.packets as f64).sum::<f64>()
                / metric(run, "delivered")?,
        )
    });
pub const REPAIR_DELAY: Figure = named("Repair delay, ms", "ms", |run| metric(run, "repair_delay"));

/// The median and the range.
pub fn spread(values: Vec<f64>) -> String {
    if values.is_empty() {
        return "-".to_owned();
    }
    let (least, most) = (Statistics::min(&values), Statistics::max(&values));
    let median = Data::new(values).median();
    let [median, least, most] = [median, least, most].map(|value| figure(value, median));
    format!("{median} ({least} to {most})")
}

/// The mean of a difference, and half the width of its 95% confidence interval.
pub fn interval(estimate: Option<Estimate>) -> String {
    let Some(Estimate { mean, ci95, .. }) = estimate else { return "no data".to_owned() };
    let scale = mean.abs().max(ci95.unwrap_or_default());
    let sign = if mean < 0.0 { "−" } else { "+" };
    let margin = ci95.map(|margin| format!(" ± {}", figure(margin, scale)));
    format!("{sign}{}{}", figure(mean.abs(), scale), margin.unwrap_or_default())
}
