//! The report in a real browser.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{CHROMIUM_FLAGS, output_of, require};
use crate::{Lab, TWO_PATHS};

/// Opens the report in Chromium, runs the body of a function in it, and returns its value.
/// `seek(seconds)` moves the slider, and `count(selector)` counts elements.
fn evaluate(lab: &Lab, body: &str) -> Value {
    let probe = format!(
        "<script type=module>
        const find = (selector) => document.querySelector(selector);
        const count = (selector) => document.querySelectorAll(selector).length;
        const set = (id, key, value, event) => {{
            find(id)[key] = value;
            find(id).dispatchEvent(new Event(event));
        }};
        const seek = (seconds) => set('#time', 'value', seconds, 'input');
        const value = (() => {{ {body} }})();
        document.documentElement.replaceChildren(JSON.stringify(value).replace(/[<>&]/g, '_'));
        </script>"
    );
    fs::write(lab.path("probe.html"), lab.read("out/report.html") + &probe).unwrap();
    let mut chromium = Command::new("chromium");
    chromium.args(CHROMIUM_FLAGS);
    chromium.arg(format!("--user-data-dir={}", lab.path("profile").display()));
    let dom = output_of(chromium.arg("--dump-dom").arg(lab.path("probe.html")));
    let text = dom.split(['<', '>']).find(|part| part.starts_with(['[', '{'])).unwrap_or_default();
    serde_json::from_str(text).unwrap_or_else(|_| panic!("the page's script failed:\n{dom:.2000}"))
}

#[test]
fn the_slider_shows_links_routes_and_batteries_as_they_were() {
    require!(Program("chromium"));
    let script = "event = [{ at = 3, kill = 2 }, { at = 5, battery = 3, level = 10 }]
        node = [{ id = 3, battery = { level = 100 } }]";
    let lab = Lab::new(&format!("{TWO_PATHS}{script}"));
    lab.run("--protocol aodv,aomdv");
    let seen = evaluate(
        &lab,
        "const look = (seconds) => {
            seek(seconds);
            const links = find('#links').getAttribute('d').split('M').length - 1;
            const counts = ['#routes path', '.silent', '.off'].map(count);
            return [find('#clock').value, links, ...counts, find('.battery ~ title').textContent];
        };
        const first = [look(2), look(3.5), look(9), look(2)];
        set('#run', 'selectedIndex', 1, 'change');
        return [...first, look(9), count('#nodes > g'), count('.plots svg') > 10];",
    );
    let before = json!(["2.0 s", 5, 2, 0, 0, "3: 100%"]);
    let broken = json!(["3.5 s", 3, 2, 2, 1, "3: 100%"]);
    let mended = json!(["9.0 s", 3, 3, 0, 1, "3: 10%"]);
    assert_eq!(seen, json!([before, broken, mended, before, mended, 5, true]));
}

#[test]
fn names_stay_text_in_the_page_and_the_csv() {
    require!(Program("chromium"));
    let name = "=1+1</script></title><!--<b id=injected>&amp;";
    let names =
        format!("name = '{name}'\ndescription = '{name}'\nnode = [{{ id = 1, name = '{name}' }}]");
    let sweep = format!("sweep.'node.1.name' = ['{name}', '@b']");
    let lab = Lab::new(&format!("{names}{TWO_PATHS}{sweep}"));
    lab.run("");
    let seen = evaluate(
        &lab,
        "const texts = ['h1', 'h1 + p', 'tbody th', '#nodes text'].map((s) => find(s).textContent);
        return [count('#injected'), ...texts, find('#flow').options[1].text];",
    );
    let shown = name.replace(['<', '>', '&'], "_");
    assert_eq!(seen, json!([0, shown, shown, shown, shown, format!("{shown} → 4, CBR")]));
    for file in ["out/results.csv", "out/summary.csv"] {
        assert_eq!(lab.column(file, "scenario")[0], format!("'{name}"));
        assert_eq!(lab.column(file, "sweep.node.1.name").last().unwrap(), "'@b");
    }
}

#[test]
fn the_page_of_a_big_experiment_stays_small_and_says_what_it_left_out() {
    let big = "nodes = 250\nduration = 20\narea = [9000, 9000]\nmobility = { model = 'random-walk', max_speed = 20 }";
    let lab = Lab::new(&format!("{big}\nsweep.range = [1, 2, 3, 4, 5, 6, 7, 8]"));
    lab.run("--protocol aodv");
    let page = lab.read("out/report.html");
    assert!(page.len() < 5 << 20, "{} bytes", page.len());
    assert!(page.contains("replays. See runs/"));
}

#[test]
fn a_halo_shows_how_busy_each_node_finds_the_channel() {
    require!(Program("chromium"));
    let flow = "flow = [{ from = 1, to = 2, size = 1000, rate = 100, stop = 5 }]";
    let lab =
        Lab::new(&format!("duration = 10\nlinks = '1-2 3-4'\nchannel.model = '802.11'\n{flow}"));
    lab.run("--protocol oracle");
    let seen = evaluate(
        &lab,
        "const look = (seconds) => {
            seek(seconds);
            const radii = [...document.querySelectorAll('#busy circle')].map((it) => it.r.baseVal.value);
            return [radii[0] > 2 * radii[2], find('#nodes title').textContent];
        };
        return [look(2), look(8), find('table').textContent.includes('Airtime')];",
    );
    // Each of 100 exchanges a second lasts 4.7 ms.
    assert_eq!(seen, json!([[true, "1 (channel 47% busy)"], [false, "1 (channel 0% busy)"], true]));
}
