//! What each paper claims, as comparisons between the runs of its scenario.

use std::ops::Range;

use manetd::lab::results::paired::Term;

use crate::figure::*;

pub const SIMULATED: &str = "simulated";
pub const LINUX: &str = "linux";

const ABOVE: Range<f64> = 0.0..f64::INFINITY;
const BELOW: Range<f64> = f64::NEG_INFINITY..0.0;

/// One experiment, and what its paper says of it.
pub struct Paper {
    pub title: &'static str,
    /// Its name in the page's marks, and in the names of its plots.
    pub name: &'static str,
    pub scenario: &'static str,
    pub flags: &'static [&'static str],
    /// How many seeds run, if those of the scenario would take too long.
    pub seeds: Option<usize>,
    /// The columns of its table.
    pub figures: &'static [Figure],
    /// The metrics that are plotted.
    pub plots: &'static [&'static str],
    /// The claims under a condition. Their number and order are the same under both.
    pub claims: fn(&str) -> Vec<Claim>,
}

pub struct Claim {
    pub text: &'static str,
    pub figure: Figure,
    pub needs: Needs,
    pub comparisons: Vec<Comparison>,
}

/// How many of its comparisons must hold for a claim to hold.
#[derive(Clone, Copy)]
pub enum Needs {
    All,
    One,
}

pub struct Comparison {
    pub label: String,
    pub terms: Vec<Term<'static>>,
    /// Where the paper says that the sum of the terms lies.
    pub claimed: Range<f64>,
}

pub const PAPERS: [Paper; 7] = [
    Paper {
        title: "AOMDV",
        name: "aomdv",
        scenario: "aomdv",
        flags: &[],
        seeds: None,
        figures: &[DELIVERY, PATH_EXISTED, DELAY, FALSE_BREAKS, CONTROL],
        plots: &["delivery"],
        claims: aomdv,
    },
    Paper {
        title: "FTPC",
        name: "ftpc",
        scenario: "ftpc",
        flags: &[],
        seeds: None,
        figures: &[DELIVERY, DELAY, MEDIAN_DELAY, FLOODS, CONTROL],
        plots: &["delivery", "delay"],
        claims: ftpc,
    },
    Paper {
        title: "Energy R-AODV",
        name: "raodv-energy",
        scenario: "raodv-energy",
        flags: &[],
        seeds: None,
        figures: &[DELIVERY, DELAY, ENERGY_LEFT, CONTROL_PER_SENT, HOPS],
        plots: &["delivery", "energy_left"],
        claims: raodv_energy,
    },
    Paper {
        title: "FMAR",
        name: "fmar",
        scenario: "fmar",
        flags: &[],
        seeds: None,
        figures: &[DELIVERY, DELAY, ACQUISITION, SEARCHES_PER_DELIVERED, CONTROL_PER_DELIVERED],
        plots: &["delivery", "control_packets_per_delivered"],
        claims: fmar,
    },
    Paper {
        title: "FMAR, multicast",
        name: "fmar-multicast",
        scenario: "fmar-multicast",
        flags: &[],
        seeds: Some(3),
        figures: &[DELIVERY, DELAY, FRAMES, CONTROL_PER_DELIVERED],
        plots: &[],
        claims: |_| Vec::new(),
    },
    Paper {
        title: "FLRR, 50 m",
        name: "flrr",
        flags: &[],
        seeds: Some(5),
        figures: &[DELIVERY, PATH_EXISTED, CONTROL],
        plots: &["delivery"],
        ..FLRR
    },
    FLRR,
];

const FLRR: Paper = Paper {
    title: "FLRR, 250 m",
    name: "flrr-250",
    scenario: "flrr",
    flags: &["--range=250", "--set=area=[4000,300]", "--set=mobility.model=random-waypoint"],
    seeds: Some(3),
    figures: &[DELIVERY, CONTROL, ENERGY_USED, REPAIR_DELAY, DELAY, HOPS],
    plots: &["delivery", "control_packets"],
    claims: flrr,
};

fn term(weight: f64, protocol: &'static str, nodes: Option<&'static str>) -> Term<'static> {
    Term { weight, protocol, at: nodes.map(|nodes| ("nodes", nodes)).into_iter().collect() }
}

/// Each pair's first protocol differs from its second as `claimed`, over the whole sweep.
fn ranking(
    text: &'static str,
    figure: Figure,
    claimed: Range<f64>,
    pairs: &[(&'static str, &'static str)],
) -> Claim {
    let comparison = |&(own, rival): &(_, _)| Comparison {
        label: format!("`{own}` − `{rival}`"),
        terms: vec![term(1.0, own, None), term(-1.0, rival, None)],
        claimed: claimed.clone(),
    };
    Claim { text, figure, needs: Needs::All, comparisons: pairs.iter().map(comparison).collect() }
}

fn single(label: &str, terms: &[Term<'static>], claimed: Range<f64>) -> Comparison {
    Comparison { label: label.to_owned(), terms: terms.to_vec(), claimed }
}

fn aomdv(_: &str) -> Vec<Claim> {
    let at = |weight, nodes| term(weight, "aomdv", Some(nodes));
    let change = |claimed| single("50 − 16 nodes", &[at(1.0, "50"), at(-1.0, "16")], claimed);
    vec![
        Claim {
            text: "16 nodes deliver 97.3%, to within 3 points.",
            figure: Figure { unit: "%", ..DELIVERY },
            needs: Needs::All,
            comparisons: vec![single("`aomdv` at 16 nodes", &[at(1.0, "16")], 94.3..100.3)],
        },
        Claim {
            text: "Delivery depends on the number of nodes.",
            figure: DELIVERY,
            needs: Needs::One,
            comparisons: vec![change(ABOVE), change(BELOW)],
        },
    ]
}

fn ftpc(_: &str) -> Vec<Claim> {
    let pairs = &[("ftpc", "aodv")];
    vec![
        ranking("It delivers more and loses less than AODV.", DELIVERY, ABOVE, pairs),
        ranking("Its throughput is higher.", THROUGHPUT, ABOVE, pairs),
        ranking("Its delay is lower.", DELAY, BELOW, pairs),
    ]
}

fn raodv_energy(_: &str) -> Vec<Claim> {
    let pairs = &[("raodv-energy", "aodv"), ("raodv-energy", "raodv")];
    vec![
        ranking("It delivers more than AODV and R-AODV.", DELIVERY, ABOVE, pairs),
        ranking("Its throughput is higher.", THROUGHPUT, ABOVE, pairs),
        ranking("Its delay is lower.", DELAY, BELOW, pairs),
        ranking("It leaves more energy.", ENERGY_LEFT, ABOVE, pairs),
        ranking("Its overhead is lower.", CONTROL_PER_SENT, BELOW, pairs),
    ]
}

/// As simulated, plain FMAR does not check its backup paths.
fn fmar(condition: &str) -> Vec<Claim> {
    let own = if condition == SIMULATED { "fmar-unchecked" } else { "fmar" };
    let (plain, enhanced) =
        (&[(own, "aodv")], &[("fmar-enhanced", own), ("fmar-enhanced", "aodv")]);
    vec![
        ranking("It delivers more than AODV.", DELIVERY, ABOVE, plain),
        ranking("Its delay is lower.", DELAY, BELOW, plain),
        ranking("It finds routes sooner.", ACQUISITION, BELOW, plain),
        ranking("Its overhead is lower.", SEARCHES_PER_DELIVERED, BELOW, plain),
        ranking("The enhanced version delivers more than both.", DELIVERY, ABOVE, enhanced),
        ranking("The enhanced version has a lower delay.", DELAY, BELOW, enhanced),
        ranking("The enhanced version finds routes sooner.", ACQUISITION, BELOW, enhanced),
        ranking("The enhanced version has less overhead.", SEARCHES_PER_DELIVERED, BELOW, enhanced),
    ]
}

/// As simulated, FLRR gathers repair replies for the paper's 5 s.
fn flrr(condition: &str) -> Vec<Claim> {
    let own = if condition == SIMULATED { "flrr-5s" } else { "flrr" };
    let pairs = &["no-repair", "qlr", "patch-lrr"].map(|rival| (own, rival));
    let gain =
        |sign: f64, nodes| [term(sign, own, Some(nodes)), term(-sign, "no-repair", Some(nodes))];
    let middle_over = |end| {
        let terms = [(0.5, "160"), (0.5, "250"), (-1.0, end)].map(|(w, n)| term(w, own, Some(n)));
        single(&format!("160 and 250 − {end} nodes"), &terms, ABOVE)
    };
    let saving = [gain(-1.0, "400"), gain(1.0, "40")].concat();
    vec![
        ranking("It delivers more than QLR, PATCH, LRR and no repair.", DELIVERY, ABOVE, pairs),
        ranking("It sends fewer control packets.", CONTROL, BELOW, pairs),
        ranking("It uses less energy.", ENERGY_USED, BELOW, pairs),
        ranking("Its repairs take less time.", REPAIR_DELAY, BELOW, pairs),
        ranking("Its delay is lower.", DELAY, BELOW, pairs),
        ranking("Its paths are as long, to within half a hop.", HOPS, -0.5..0.5, pairs),
        Claim {
            text: "With 40 nodes it gains nothing, to within 2 points.",
            figure: DELIVERY,
            needs: Needs::All,
            comparisons: vec![single(
                &format!("`{own}` − `no-repair`"),
                &gain(1.0, "40"),
                -2.0..2.0,
            )],
        },
        Claim {
            text: "It saves more control packets in a denser network.",
            figure: CONTROL,
            needs: Needs::All,
            comparisons: vec![single("saving at 400 − at 40 nodes", &saving, ABOVE)],
        },
        Claim {
            text: "Delivery rises and then falls with the number of nodes.",
            figure: DELIVERY,
            needs: Needs::All,
            comparisons: vec![middle_over("40"), middle_over("400")],
        },
    ]
}
