//! Real daemons for an ordinary user, who is root in a user namespace of their own.
//!
//! Start at [`enter`]. That root has power only over the namespaces that it makes.

use std::fs;
use std::io;

use anyhow::{Error, Result, anyhow};
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};

use super::neighbor_table;
use crate::linux::inspect::features::try_tun;
use crate::linux::privileges::may_make_namespaces;

/// The settings below `/proc/sys` that forbid user namespaces: each with the value that does so,
/// who sets it, and how to lift it.
const BANS: [(&str, &str, &str, &str); 3] = [
    (
        "kernel/apparmor_restrict_unprivileged_userns",
        "1",
        "AppArmor",
        "give manetlab an AppArmor profile that allows `userns`, or run \
         `sysctl kernel.apparmor_restrict_unprivileged_userns=0`",
    ),
    (
        "kernel/unprivileged_userns_clone",
        "0",
        "the kernel",
        "run `sysctl kernel.unprivileged_userns_clone=1`",
    ),
    ("user/max_user_namespaces", "0", "the kernel", "run `sysctl user.max_user_namespaces=1000`"),
];

/// Makes this process able to build networks. Unless it is so already, it becomes root of a new user
/// namespace and leaves the machine's network. It must have no other thread yet.
///
/// An error names the user's choices, among them the `alternative` to real daemons without root.
pub(crate) fn enter(alternative: &str) -> Result<()> {
    if may_make_namespaces() { Ok(()) } else { become_root(CloneFlags::empty(), alternative) }
}

/// Moves into new user and network namespaces, and into new ones of the `further` kinds.
pub(super) fn become_root(further: CloneFlags, alternative: &str) -> Result<()> {
    let (user, group) = (geteuid(), getegid());
    // The lab returns to its own network namespace after each visit to a node, which it may do
    // only if its user namespace owns that one too.
    let flags = CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET | further;
    // `user/` shows other values from inside.
    let ban = find_ban(|name| fs::read_to_string(format!("/proc/sys/{name}")).ok());
    neighbor_table::read_limit();
    let map = || {
        unshare(flags)?;
        fs::write("/proc/self/setgroups", "deny")?;
        fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
        fs::write("/proc/self/gid_map", format!("0 {group} 1"))?;
        // AppArmor may grant the namespace, and deny all power in it.
        Ok(unshare(CloneFlags::CLONE_NEWNET)?)
    };
    map().map_err(|error| refusal(&error, ban, alternative))?;
    try_tun().map_err(|error| {
        anyhow!(
            "daemons need /dev/net/tun, which this user cannot open: {error}; use sudo, \
             {alternative}, or have root run `modprobe tun; chmod 666 /dev/net/tun`, which is the \
             mode that most systems give it"
        )
    })
}

/// Who forbids user namespaces and how to lift that, given a way to read settings.
fn find_ban(read: impl Fn(&str) -> Option<String>) -> Option<(&'static str, &'static str)> {
    let mut bans = BANS.iter();
    let ban = bans.find(|(name, value, ..)| read(name).is_some_and(|it| it.trim() == *value));
    ban.map(|&(.., who, cure)| (who, cure))
}

fn refusal(error: &io::Error, ban: Option<(&str, &str)>, alternative: &str) -> Error {
    let (who, cure) =
        ban.unwrap_or(("this system", "allow them in the container or sandbox that this runs in"));
    anyhow!(
        "without root, real daemons need a user namespace, and {who} forbids that: {error}; \
         use sudo, {alternative}, or have root {cure}"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_setting_at_its_forbidding_value_is_blamed() {
        let with = |setting: &str, value: &str| {
            let ban = find_ban(|name| name.ends_with(setting).then(|| format!("{value}\n")));
            refusal(&io::ErrorKind::PermissionDenied.into(), ban, "add --virtual").to_string()
        };
        assert!(with("unprivileged_userns", "1").contains("AppArmor forbids"));
        assert!(with("unprivileged_userns", "0").contains("this system forbids"));
        assert!(with("userns_clone", "0").contains("unprivileged_userns_clone=1"));
        assert!(with("max_user_namespaces", "100").contains("this system forbids"));
    }
}
