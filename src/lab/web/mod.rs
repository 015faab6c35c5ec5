//! What the report's replay and the live view share in the browser: above all, the map.

use maud::{Markup, PreEscaped, html};

/// The style of text and of the map, ahead of a page's `own`.
pub fn style(own: &str) -> PreEscaped<String> {
    PreEscaped([include_str!("shared.css"), own].concat())
}

/// The shared modules and a page's `own` as one module, so that the page needs no other file. Their
/// imports, each on one line, are only for the type checker.
pub fn script(own: &[&str]) -> PreEscaped<String> {
    let modules =
        [include_str!("dom.js"), include_str!("map.js")].into_iter().chain(own.iter().copied());
    let lines = modules.flat_map(|module| module.split_inclusive('\n'));
    PreEscaped(lines.filter(|line| !line.starts_with("import ")).collect())
}

/// The empty map, which `map.js` fills.
pub fn map(label: &str) -> Markup {
    html! {
        svg #map role="img" aria-label=(label) {
            g #busy {}
            path #links {}
            path #one-way {}
            path #cut {}
            path #pointed {}
            g #routes {}
            g #nodes {}
        }
    }
}

/// What the map shows.
pub const LEGEND: &str = "Grey: links, dashed if one-way. Colour: links that lately carried a flow, \
    dotted if they are silent. Filled nodes are a flow's ends, faded ones are off, and a ring shows \
    the battery. On an 802.11 channel, the area of a node's red halo is the share of the time in \
    which it finds the channel busy; point at a node for the figure.";

/// `data` as the text of a script element. Inside one, only `<` could end the data.
pub fn embedded(data: &serde_json::Value) -> String {
    data.to_string().replace('<', "\\u003c")
}
