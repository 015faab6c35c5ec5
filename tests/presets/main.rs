//! What sets each preset apart, on real daemons. Each story is also told with `aodv`, which must
//! end it differently.

#[path = "../support/mod.rs"]
pub mod support;

mod energy;
mod lifetimes;
mod repair;
mod spares;

use std::collections::BTreeSet;

use manetd::router::view::Explanation;
use manetd::wire::Body;
use support::{Net, Trace};

/// Three hops over a and b, or four over x, y and z.
const TWO_WAYS: &str = "s-a-b-d s-x-y-z-d";

/// Tells a story once for each protocol, all at the same time, and gives how each ended.
fn with_each<T: Send, const N: usize>(
    protocols: [&str; N],
    story: impl Fn(&str) -> T + Sync,
) -> [T; N] {
    let story = &story;
    std::thread::scope(|scope| {
        let tellers = protocols.map(|protocol| {
            let thread = std::thread::Builder::new().name(protocol.into());
            thread.spawn_scoped(scope, move || story(protocol)).unwrap()
        });
        tellers.map(|teller| teller.join().expect("the story failed"))
    })
}

/// The way that the kernels would take a packet, such as `"s-a-d"`.
fn way(net: &Net, from: &str, to: &str) -> String {
    let next = |node: &String| net.next_hop(node, to);
    std::iter::successors(Some(from.to_owned()), next).take(20).collect::<Vec<_>>().join("-")
}

/// The nodes that have sent or relayed a request of any kind, in alphabetical order.
fn flooders(net: &Net, trace: &mut Trace) -> String {
    let floods = (trace.messages().into_iter())
        .filter(|(_, message)| matches!(message.body, Body::Rreq(_) | Body::ReverseRreq(_)));
    let names: BTreeSet<_> =
        floods.map(|(frame, _)| net.name(frame.from.address().into())).collect();
    Vec::from_iter(names).join(" ")
}

fn explain(net: &Net, from: &str, to: &str) -> Explanation {
    serde_json::from_value(net.ctl(from, &format!("explain {}", net.address(to)))).unwrap()
}

/// What `manetctl` prints, with single spaces between its columns.
fn printed(net: &Net, node: &str, words: &str) -> String {
    let text = support::output_of(net.manetctl(node).args(words.split(' ')));
    let lines = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "));
    lines.collect::<Vec<_>>().join("\n")
}
