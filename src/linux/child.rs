//! What a child process does between `fork` and `exec`.

use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;

use nix::errno::Errno;
use nix::sched::{CloneFlags, setns};
use nix::sys::{prctl, signal::Signal};
use nix::unistd::{getpid, getppid, setsid};

/// Makes the child start in the network namespace that `namespace` refers to.
pub fn join_network(command: &mut Command, namespace: Arc<OwnedFd>) {
    let join = move || Ok(setns(&namespace, CloneFlags::CLONE_NEWNET)?);
    // SAFETY: the closure makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(join) };
}

/// Makes the kernel kill the child when the *thread* that spawns it ends, however that ends.
pub fn die_with_parent(command: &mut Command) {
    let parent = getpid();
    let tie = move || {
        prctl::set_pdeathsig(Signal::SIGKILL)?;
        if getppid() == parent { Ok(()) } else { Err(Errno::ESRCH.into()) }
    };
    // SAFETY: the closure makes two system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(tie) };
}

/// Gives the child a session and a process group of its own, out of the terminal's reach.
pub fn leave_terminal(command: &mut Command) {
    // SAFETY: the closure makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(|| Ok(setsid().map(drop)?)) };
}
