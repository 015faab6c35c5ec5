//! Running a thread ahead of all ordinary ones.

use std::marker::PhantomData;

/// While this lives, the thread that made it has real-time priority, if that is allowed. What it
/// starts has not.
pub struct Punctual(PhantomData<*const ()>);

impl Punctual {
    /// Raises the calling thread.
    pub fn start() -> Punctual {
        schedule(libc::SCHED_RR | libc::SCHED_RESET_ON_FORK, 1);
        Punctual(PhantomData)
    }
}

impl Drop for Punctual {
    fn drop(&mut self) {
        schedule(libc::SCHED_OTHER, 0);
    }
}

fn schedule(policy: i32, priority: i32) {
    // SAFETY: the kernel reads one `int`, which is all of its `sched_param`, and writes nothing.
    unsafe { libc::syscall(libc::SYS_sched_setscheduler, 0, policy, &raw const priority) };
}
