//! Every preset and babeld side by side, on real daemons. `docs/comparison.md` gives the method.
//!
//! Arguments choose parts and contenders: `tests/bench.sh comparison failover tcp fusion babeld`.

#[path = "../../support/mod.rs"]
pub mod support;

mod ablation;
mod cost;
mod field;
mod outage;
mod scenarios;
mod sheet;

use manetd::router::Protocol;
use support::{Need, can_run};

/// Measures the contenders that it is given, and prints its tables.
type Part = fn(&[&str]);

const PARTS: [(&str, Part); 13] = [
    ("failover", outage::failover),
    ("heavy", outage::heavy_failover),
    ("overload", outage::overloaded_failover),
    ("traces", scenarios::traces),
    ("fresh", scenarios::fresh_traces),
    ("idle", scenarios::idle),
    ("cold", outage::first_ping),
    ("tcp", cost::tcp),
    ("memory", cost::memory),
    ("processor", cost::processor),
    ("rough", scenarios::rough_links),
    ("battery", scenarios::batteries),
    ("ablation", ablation::ablation),
];

fn main() {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let presets = Protocol::ALL.iter().map(|protocol| protocol.name());
    let contenders: Vec<_> = presets.chain(["babeld", "babeld-tuned"]).collect();
    let parts = PARTS.map(|(name, _)| name);
    let known = [&parts[..], &contenders, &[field::SMALL]].concat();
    if let Some(word) = words.iter().find(|word| !known.contains(&word.as_str())) {
        eprintln!("error: `{word}` is no part or contender; choose from {}", known.join(", "));
        std::process::exit(2);
    }
    if !can_run(&[Need::Namespaces, Need::Program("babeld")]) {
        std::process::exit(1);
    }

    let chosen = |all: &[&'static str]| {
        let named = all.iter().copied().filter(|name| words.iter().any(|word| word == name));
        Some(named.collect::<Vec<_>>()).filter(|named| !named.is_empty()).unwrap_or(all.to_vec())
    };
    let (parts, mut contenders) = (chosen(&parts), chosen(&contenders));
    contenders.extend(words.iter().any(|word| word == field::SMALL).then_some(field::SMALL));
    for (_, part) in PARTS.iter().filter(|(name, _)| parts.contains(name)) {
        part(&contenders);
    }
}
