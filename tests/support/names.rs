//! Nodes that pick their addresses, and that are found by their names.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::process::Command;

use manetd::daemon::control::Client;

use super::{Net, either, grid, spelled};

/// The drawing of a 7 × 7 grid with one more node.
pub fn fifty_nodes() -> String {
    format!("{} 66-77", grid(7))
}

impl Net {
    /// The address that the node's daemon has now, unless it is between two.
    pub fn current_address(&self, name: &str) -> Option<IpAddr> {
        let client = Client::connect(&self.files(name).socket()).ok()?;
        Some(client.for_all_families().status().ok()?.address)
    }

    /// Whether every node has an address that no other has.
    pub fn has_distinct_addresses(&self) -> bool {
        let names = self.names();
        let addresses = names.iter().filter_map(|name| self.current_address(name));
        BTreeSet::from_iter(addresses).len() == names.len()
    }

    /// Makes a node's daemon start as if it had picked `address` in an earlier run.
    pub fn save_address(&self, name: &str, address: &str) {
        let hardware = hex::encode(self.id(name).mac());
        let saved =
            serde_json::json!({"version": 1, "hardware": hardware, "address": spelled(address)});
        std::fs::write(
            self.files(name).folder().join(either("address.json", "address6.json")),
            saved.to_string(),
        )
        .unwrap();
    }

    /// A shell command on the node, whose `/etc/resolv.conf` names the daemon's DNS server.
    pub fn with_resolver(&self, name: &str, script: &str) -> Command {
        let file = self.files(name).folder().join("resolv.conf");
        std::fs::write(&file, "nameserver 127.0.0.77\n").unwrap();
        let mut command = self.command(name, "unshare");
        let script = format!(r#"mount --bind "$0" /etc/resolv.conf; {script}"#);
        command.args(["--mount", "sh", "-ec", &script]).arg(file);
        command
    }

    /// Whether `ping NAME.mesh` is answered from the address of the node with that name.
    pub fn ping_by_name(&self, from: &str, to: &str) -> bool {
        let output = self.with_resolver(from, &format!("ping -c1 -W5 {to}.mesh")).output().unwrap();
        let answerer = self.current_address(to).map(|it| format!("from {to}.mesh ({it})"));
        answerer.is_some_and(|it| String::from_utf8_lossy(&output.stdout).contains(&it))
    }
}
