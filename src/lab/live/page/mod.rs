//! The page of the live view. It loads nothing but its own data, and `maud` escapes every name in it.
//!
//! In the browser, start at `main.js`.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::lab::node::NodeId;
use crate::lab::scenario::Plan;
use crate::lab::web;
use crate::lab::world::World;

/// In the order in which they need each other.
const MODULES: [&str; 6] = [
    include_str!("api.js"),
    include_str!("plots.js"),
    include_str!("lists.js"),
    include_str!("node.js"),
    include_str!("pointer.js"),
    include_str!("main.js"),
];

/// Such as "20 nodes run fusion".
pub fn who_runs(plan: &Plan, protocol: &str) -> String {
    match plan.nodes.len() {
        1 => format!("One node runs {protocol}"),
        nodes => format!("{nodes} nodes run {protocol}"),
    }
}

/// What stays the same while a network is watched.
pub struct Page {
    name: String,
    summary: String,
    nodes: usize,
    is_on_channel: bool,
    is_listed: bool,
    setup: String,
}

impl Page {
    pub fn of(plan: &Plan, protocol: &str) -> Page {
        let nodes = plan.nodes.len();
        let names = NodeId::all(nodes).zip(&plan.nodes);
        let names = names.map(|(id, node)| node.name.clone().unwrap_or_else(|| id.to_string()));
        let medium = match plan.channel {
            Some(channel) => format!("802.11 at {}", channel.rate),
            None => "the ideal medium".into(),
        };
        let bounds = World::new(plan).bounds();
        let setup = serde_json::json!({ "names": names.collect::<Vec<_>>(), "bounds": bounds });
        Page {
            name: plan.name.clone(),
            summary: format!("{} on {medium}", who_runs(plan, protocol)),
            nodes,
            is_on_channel: plan.channel.is_some(),
            is_listed: plan.links.is_some(),
            setup: web::embedded(&setup),
        }
    }

    /// Only the script and the style that carry the `nonce` count, and no other site may frame it.
    pub fn policy(nonce: &str) -> String {
        format!(
            "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; \
             connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; \
             frame-ancestors 'none'"
        )
    }

    pub fn html(&self, nonce: &str) -> String {
        let markup = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    link rel="icon" href="data:,";
                    title { (self.name) " - manetlab live" }
                    style nonce=(nonce) { (web::style(include_str!("live.css"))) }
                }
                body {
                    header {
                        h1 { (self.name) }
                        span.note { (self.summary) " · " span #clock {} }
                        button #fit type="button" { "Fit the map" }
                        a #save.button download="live.toml" { "Save as a scenario" }
                    }
                    main { (self.stage()) (self.plots()) }
                    aside { (self.traffic()) (node_panel()) (events()) }
                    script #setup type="application/json" { (PreEscaped(&self.setup)) }
                    script type="module" nonce=(nonce) { (web::script(&MODULES)) }
                }
            }
        };
        markup.into_string()
    }

    fn stage(&self) -> Markup {
        html! {
            div #stage {
                (web::map("The network now"))
                p #message.warning role="alert" hidden {}
            }
            details.note {
                summary {
                    "Click a link to cut or restore it, and a node for its routes. "
                    @if self.is_listed {
                        "This network's links are listed, so dragging a node changes none."
                    } @else { "Drag a node to move it." }
                    " The wheel zooms."
                }
                (web::LEGEND) " Cut links are red. Dark grey marks the traffic of other programs."
            }
        }
    }

    fn plots(&self) -> Markup {
        let load = match self.is_on_channel {
            true => ("busiest", "Channel load at the busiest node"),
            false => ("traffic", "Traffic of all nodes"),
        };
        html! {
            div #plots {
                @for (id, title) in [("delivery", "Delivery"), ("delay", "Delay, mean and worst"), load] {
                    figure id=(id) {
                        figcaption { (title) output {} }
                        svg role="img" aria-label={ (title) " in the last minute" } {}
                    }
                }
            }
        }
    }

    fn traffic(&self) -> Markup {
        let counts = [
            ("sent", "sent"),
            ("delivered", "delivered"),
            ("waiting", "on the way"),
            ("lost", "lost"),
        ];
        html! {
            dl #totals { @for (id, label) in counts { div { dt { (label) } dd id=(id) { "0" } } } }
            h2 { "Flows" }
            ul #flows {}
            form #new-flow {
                label { "from" input #from type="number" min="1" max=(self.nodes) value="1" required; }
                label { "to" input #to type="number" min="1" max=(self.nodes) value=(self.nodes) required; }
                label { "packets/s" input #rate type="number" step="any" value="50" required; }
                label { "bytes" input #size type="number" value="512" required; }
                button { "Start" }
            }
        }
    }
}

fn node_panel() -> Markup {
    html! {
        h2 { label { "Node " select #chosen {} } }
        section #node hidden {
            div.row {
                label for="level" { "Battery" }
                input #level type="range" min="0" max="100";
                output #percent {}
                button #drain type="button" { "Drain" }
                button #power type="button" {}
            }
            div.row { "Links" span #neighbours {} }
            p #no-routes.note {}
            pre #kernel {}
            div #table {}
        }
    }
}

fn events() -> Markup {
    html! {
        h2 { "Events" }
        ol #notices {}
    }
}
