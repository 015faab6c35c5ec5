//! What each of fusion's mechanisms buys: the same runs with it taken away, in virtual time.

use manetd::lab::results::Summary;

use crate::scenarios::manetlab_run;
use crate::sheet::{Column, Sheet};

const VARIANTS: [(&str, &str); 11] = [
    ("fusion", ""),
    ("no-receipts", "policy.sensing = 'hello', policy.hand_back = false"),
    ("no-hand-back", "policy.hand_back = false"),
    ("no-detours", "policy.repair = 'none'"),
    ("no-spares", "policy.paths = 'single'"),
    ("no-checks", "policy.upkeep = 'none'"),
    ("no-rating", "policy = { metric = 'first', lifetime = 'fixed', upkeep = 'spares' }"),
    ("no-rated-lifetimes", "policy.lifetime = 'fixed'"),
    ("no-measured-search", "policy.search = 'ring'"),
    ("no-flooded-reply", "policy.reply = 'unicast'"),
    ("no-battery-floor", "policy.admission = 'any'"),
];

/// A title, and what to change in the scenario.
const CONDITIONS: [(&str, &str); 5] = [
    ("perfect links", "tell_positions=false"),
    ("perfect links, with positions", "tell_positions=true"),
    ("up to 60% loss at the edge of the range", "radio.edge_loss=0.6"),
    ("ranges from 180 to 320 m", "range=[180,320]"),
    ("batteries at 5 to 100%", "battery={capacity=10,level=[5,100]}"),
];

const COLUMNS: [Column; 7] = [
    ("delivered where a path existed, %", 2, "delivery_with_path"),
    ("control KiB", 0, "control_kib"),
    ("mean delay, ms", 1, "delay"),
    ("floods", 1, "floods"),
    ("breaks", 0, "breaks"),
    ("first dead node, s", 1, "first_death"),
    ("dead nodes", 1, "dead_nodes"),
];

pub fn ablation(_: &[&str]) {
    let names = VARIANTS.map(|(name, _)| name).join(",");
    for (title, change) in CONDITIONS {
        let variant = |(name, keys)| format!("variant.{name}={{ protocol = 'fusion', {keys} }}");
        let changes = VARIANTS[1..].iter().copied().map(variant).chain([change.into()]);
        let mut flags: Vec<_> = changes.map(|change| format!("--set={change}")).collect();
        flags.extend(["--virtual".into(), "--seeds=20".into(), format!("--protocol={names}")]);
        let runs = manetlab_run("rwp50-50", &flags);
        Sheet::of_means(title, &Summary::new(&runs).unwrap(), &COLUMNS).print(&[]);
    }
}
