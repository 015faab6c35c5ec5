//! Opens the page in the user's browser.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{ChildStdin, Command, Stdio};

use nix::unistd::geteuid;

use crate::lab::net::find_program;

/// A shell that waits for an address to open. It is started early, because a browser that began
/// inside the lab's namespaces could not reach the page.
pub struct Browser(ChildStdin);

impl Browser {
    /// `None` where there is no desktop, and for root, as whom no browser should run.
    pub fn prepare() -> Option<Browser> {
        let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
        if geteuid().is_root() || !(is_set("DISPLAY") || is_set("WAYLAND_DISPLAY")) {
            return None;
        }
        let mut shell = Command::new("sh");
        shell
            .args(["-c", r#"read -r url && exec "$0" "$url""#])
            .arg(find_program("xdg-open").ok()?);
        shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        // In a group of its own, the browser outlives Ctrl-C.
        shell.process_group(0).spawn().ok()?.stdin.map(Browser)
    }

    /// The address is printed too, so a failure needs no message.
    pub fn open(mut self, address: &str) {
        writeln!(self.0, "{address}").ok();
    }
}
