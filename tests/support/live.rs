//! A live view, and a user who has it open in a browser.

use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStdout, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use super::{Browser, wait_for};

/// A running `manetlab live` or `manetlab net live`. Dropping it ends the process.
pub struct Live {
    /// What it printed as the address of the page.
    pub address: String,
    /// All that it printed up to there.
    pub greeting: String,
    /// It has that page open.
    pub page: Browser,
    process: Child,
    output: Lines<BufReader<ChildStdout>>,
}

impl Live {
    /// Starts the command, opens its page, and waits until the network is drawn.
    #[track_caller]
    pub fn start(command: &mut Command) -> Live {
        let page = Browser::start();
        let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut output = BufReader::new(process.stdout.take().unwrap()).lines();
        let mut greeting = String::new();
        while !greeting.contains("http://") {
            greeting += &(output.next().expect("the view did not start").unwrap() + "\n");
        }
        let address = greeting.split_whitespace().last().unwrap().to_owned();
        let mut live = Live { address, greeting, page, process, output };
        live.page.open(&live.address);
        live.page.wait_until("all('#nodes > g').length > 0");
        live
    }

    /// What the page is told of the network.
    pub fn state(&mut self) -> Value {
        self.page.evaluate("fetch('/state' + location.search).then((it) => it.json())")
    }

    /// Where a node is on the screen.
    pub fn node(&mut self, node: u64) -> [f64; 2] {
        self.page.centre(&format!("#nodes > g:nth-child({node}) .body"))
    }

    /// Clicks a node, and waits for its panel.
    pub fn choose(&mut self, node: u64) {
        let centre = self.node(node);
        self.page.drag(&[centre]);
        self.page.wait_until(&format!("all('#chosen')[0].selectedIndex === {node}"));
    }

    /// Clicks a link, away from its middle, where another may cross it.
    pub fn click_link(&mut self, ends: [u64; 2]) {
        let [a, b] = ends.map(|node| self.node(node));
        self.page.drag(&[[0, 1].map(|axis| 0.65 * a[axis] + 0.35 * b[axis])]);
    }

    /// Waits until a single link has lately carried the flow from `node`, and returns that link.
    pub fn link_in_use(&mut self, flow: Option<u64>, node: u64) -> [u64; 2] {
        let mut next_hops = Vec::new();
        wait_for("a route", || {
            let routes: Vec<(_, u64, u64)> =
                serde_json::from_value(self.state()["routes"].take()).unwrap();
            next_hops = routes.into_iter().filter(|it| (flow, node) == (it.0, it.1)).collect();
            next_hops.len() == 1
        });
        [node, next_hops[0].2]
    }

    /// Waits until the page shows `count` more datagrams as delivered.
    pub fn await_delivery(&mut self, count: u64) {
        let delivered = "Number(text('#delivered').replaceAll(',', ''))";
        let before = self.page.evaluate(delivered);
        self.page.wait_until(&format!("{delivered} >= {before} + {count}"));
    }

    /// Presses Ctrl-C, and returns the rest of the output. Fails the test if the page has failed.
    #[track_caller]
    pub fn end(&mut self) -> String {
        assert_eq!(self.page.complaints, [""; 0]);
        kill(Pid::from_raw(self.process.id() as i32), Signal::SIGINT).unwrap();
        let output = self.output.by_ref().map(|line| line.unwrap() + "\n").collect();
        assert!(self.process.wait().unwrap().success(), "{output}");
        output
    }
}

impl Drop for Live {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
