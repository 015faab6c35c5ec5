//! A network namespace, and the ways to do something inside it.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use nix::errno::Errno;
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::stat::fstat;

use super::{INTERFACE, find_program};
use crate::linux::child;

/// A handle on a network namespace.
///
/// A new namespace has no name. The kernel removes it, with its interfaces and rules, once no
/// handle, socket or process is left in it, so not even `kill -9` leaves one behind.
#[derive(Clone, Debug)]
pub struct Namespace(Arc<OwnedFd>);

/// Returns the calling thread to a namespace when dropped.
struct Return(Namespace);

impl Drop for Return {
    fn drop(&mut self) {
        self.0.join().expect("a thread may return to the namespace it came from");
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Namespace {
    /// Makes an empty namespace.
    pub fn new() -> Result<Namespace> {
        let home = Namespace::current()?;
        unshare(CloneFlags::CLONE_NEWNET).map_err(|error| match error {
            Errno::EPERM => anyhow!("making network namespaces needs root; run this with sudo"),
            _ => anyhow!("cannot make a network namespace: {error}; try fewer nodes"),
        })?;
        let _return = Return(home);
        Namespace::current()
    }

    /// Opens the namespace that is mounted at `path`.
    pub fn open(path: &Path) -> Result<Namespace> {
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        Ok(Namespace(Arc::new(file.into())))
    }

    /// The namespace of the calling thread.
    pub fn current() -> Result<Namespace> {
        Namespace::open(Path::new("/proc/thread-self/ns/net"))
    }

    fn join(&self) -> nix::Result<()> {
        setns(&self.0, CloneFlags::CLONE_NEWNET)
    }

    /// A path by which other programs can open it while this handle lives.
    pub fn path(&self) -> PathBuf {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd()).into()
    }

    /// Calls `work` with this thread inside. A socket that it opens stays in the namespace.
    pub fn enter<T, E>(&self, work: impl FnOnce() -> Result<T, E>) -> Result<T>
    where
        anyhow::Error: From<E>,
    {
        let home = Namespace::current()?;
        // A container may not join a namespace, not even its own.
        if fstat(&home.0)?.st_ino == fstat(&self.0)?.st_ino {
            return Ok(work()?);
        }
        self.join().context("cannot enter a network namespace")?;
        let _return = Return(home);
        Ok(work()?)
    }

    /// A command that runs inside, and that dies with the thread that spawns it.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.lasting_command(program);
        child::die_with_parent(&mut command);
        command
    }

    /// A command that runs inside, and that may outlive this process.
    ///
    /// It leads a process group of its own, so Ctrl-C reaches only the lab.
    pub fn lasting_command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        child::join_network(&mut command, self.0.clone());
        child::leave_terminal(&mut command);
        command
    }

    /// Sets a sysctl below `/proc/sys/net`. A feature that the kernel lacks is left alone.
    pub fn set_sysctl(&self, name: &str, value: impl ToString) -> Result<()> {
        let path = Path::new("/proc/sys/net").join(name);
        self.enter(|| if path.exists() { std::fs::write(&path, value.to_string()) } else { Ok(()) })
            .with_context(|| format!("cannot set {}", path.display()))
    }

    /// Lets the node forward packets out of the interface that they came in by. `manetd` sees to
    /// that itself.
    pub fn make_relay(&self) -> Result<()> {
        self.set_sysctl("ipv4/ip_forward", 1)?;
        self.set_sysctl("ipv6/conf/all/forwarding", 1)?;
        for scope in ["all", INTERFACE] {
            for name in ["send_redirects", "accept_redirects", "rp_filter"] {
                self.set_sysctl(&format!("ipv4/conf/{scope}/{name}"), 0)?;
            }
        }
        Ok(())
    }

    /// Feeds commands to `ip`, one a line, and returns what they print.
    pub fn ip(&self, script: &str) -> Result<String> {
        self.feed("ip", "-batch", "iproute2", script)
    }

    /// Feeds commands to `tc`, one a line.
    pub fn tc(&self, script: &str) -> Result<String> {
        self.feed("tc", "-batch", "iproute2", script)
    }

    /// Feeds commands to `nft`, as one transaction.
    pub fn nft(&self, script: &str) -> Result<String> {
        self.feed("nft", "-f", "nftables", script)
    }

    fn feed(&self, tool: &str, flag: &str, package: &str, script: &str) -> Result<String> {
        let found = find_program(tool);
        let mut command = self
            .command(found.map_err(|_| anyhow!("`{tool}` is not on the PATH; install {package}"))?);
        command.args([flag, "-"]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().with_context(|| format!("cannot run `{tool}`"))?;
        // A tool that gives up closes the pipe, and its own message says more than ours.
        let _: Option<io::Result<()>> =
            child.stdin.take().map(|mut input| input.write_all(script.as_bytes()));
        let output = child.wait_with_output()?;
        if !output.status.success() {
            let complaint = String::from_utf8_lossy(&output.stderr);
            bail!("`{tool}` failed: {}", complaint.lines().take(2).collect::<Vec<_>>().join(" "));
        }
        Ok(String::from_utf8_lossy(&output.stdout).into())
    }
}
