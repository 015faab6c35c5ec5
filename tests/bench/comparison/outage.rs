//! How long traffic waits: after a cut, and for its first route.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::field::{Setup, millis};
use crate::sheet::Sheet;
use crate::support::{Mesh, Net, Tally, spread};

const TWINS: &str = "s-a-b-d s-x-y-d";
const CUTS: usize = 20;
/// So many full-sized UDP datagrams a second carry 200 Mbit/s.
pub const VIDEO_RATE: u32 = 16_984;
pub const FULL_SIZE: usize = 1472;
/// Far longer than any contender takes.
const LONGEST_OUTAGE: Duration = Duration::from_secs(60);

const COLUMNS: [(&str, usize); 7] = [
    ("median outage, ms", 0),
    ("longest", 0),
    ("median lost", 0),
    ("most", 0),
    ("most duplicates", 0),
    ("cuts with none lost", 0),
    ("median of the longest delay, ms", 0),
];

pub fn failover(contenders: &[&str]) {
    let mut sheet = Sheet::new("A silent cut under 100 packets/s, 20 times", &COLUMNS);
    for &contender in contenders {
        let setup = Setup { contender, drawing: TWINS, hello: 0.1 };
        sheet.add(
            contender,
            &figures(&setup.side_by_side(CUTS, |cut, net| one_cut(net, cut, (100, 512)))),
        );
    }
    sheet.print(&["median outage, ms"]);
}

/// Flows of video's rates, with and without the bulk budget for copies.
pub fn heavy_failover(_: &[&str]) {
    let video = [(10_000, 512), (VIDEO_RATE, FULL_SIZE)].into_iter();
    cut_under(video.flat_map(|flow| [(flow, "", CUTS), (flow, "limits.bulk_rate = 0", 5)]));
}

/// Ever quicker flows, to find the rate at which losses begin.
pub fn overloaded_failover(_: &[&str]) {
    for rate in [22_000, 30_000, 45_000] {
        cut_under([((rate, FULL_SIZE), "", 5)]);
    }
}

/// Each case is a flow's rate and size, a configuration, and the number of cuts.
fn cut_under(cases: impl IntoIterator<Item = ((u32, usize), &'static str, usize)>) {
    let mut sheet = Sheet::new("fusion: a silent cut under a heavy flow", &COLUMNS);
    for ((rate, size), config, count) in cases {
        let start = || Mesh::new(TWINS).config(config).start();
        let cuts = (0..count).map(|cut| one_cut(&mut start(), cut * CUTS / count, (rate, size)));
        let name = format!("{count} cuts at {rate} × {size} bytes {config}");
        sheet.add(&name, &figures(&Vec::from_iter(cuts)));
    }
    sheet.print(&[]);
}

/// Silences the middle link in use. The cuts fall evenly over the second between two HELLOs.
fn one_cut(net: &mut Net, cut: usize, (rate, size): (u32, usize)) -> Tally {
    let stream = net.stream("s", "d").rate(rate).size(size).count(100 * rate).start();
    stream.await_more(1);
    sleep(Duration::from_millis(500) + Duration::from_millis(1013) * cut as u32 / CUTS as u32);
    // A flow that overloads the machine may be between routes.
    match net.await_next_hop("s", "d").as_str() {
        "a" => net.cut("a", "b"),
        _ => net.cut("x", "y"),
    }
    let cut_at = Instant::now();
    let is_back = |tally: Tally| {
        tally.arrivals.last().is_some_and(|&(number, _)| tally.departures[number] > cut_at)
    };
    loop {
        sleep(Duration::from_millis(250));
        if is_back(stream.tally()) {
            return stream.stop();
        }
        assert!(cut_at.elapsed() < LONGEST_OUTAGE, "the flow never came back");
    }
}

fn figures(cuts: &[Tally]) -> [f64; 7] {
    let outage = |tally: &Tally| millis(tally.longest_gap());
    let [_, median, longest] = spread(cuts.iter().map(outage));
    let [_, lost, most] = spread(cuts.iter().map(|tally| tally.lost() as f64));
    let [.., duplicates] = spread(cuts.iter().map(|tally| tally.duplicates() as f64));
    let clean = cuts.iter().filter(|tally| tally.lost() == 0).count();
    let [_, delay, _] = spread(cuts.iter().filter_map(|tally| tally.delays().pop()).map(millis));
    [median, longest, lost, most, duplicates, clean as f64, delay]
}

pub fn first_ping(contenders: &[&str]) {
    let mut sheet = Sheet::new(
        "The first ping over 10 cold hops, 9 times",
        &[("median, ms", 1), ("longest", 1)],
    );
    for &contender in contenders {
        let setup = Setup { contender, drawing: "a-b-c-d-e-f-g-h-i-j-k", hello: 1.0 };
        let times = setup.side_by_side(9, |number, net| {
            sleep(Duration::from_millis(100) * number as u32);
            let output = net.sh("a", &format!("ping -n -c1 -W20 {}", net.address("k")));
            let time = output.split_whitespace().find_map(|word| word.strip_prefix("time="));
            time.unwrap().parse::<f64>().unwrap()
        });
        sheet.add(contender, &spread(times)[1..]);
    }
    sheet.print(&["median, ms"]);
}
