//! Host routes that no daemon stands behind.

use std::io;
use std::net::Ipv4Addr;

use super::fib::{Fib, MAIN, RouteKey, Target};
use crate::ip::Family;

/// The host routes over one interface, in the network namespace where this was opened.
pub struct StaticRoutes<A: Family = Ipv4Addr> {
    fib: Fib<A>,
    device: u32,
}

impl<A: Family> StaticRoutes<A> {
    /// Opens the routes over `interface`, whose own packets will come from `source`.
    pub fn open(interface: &str, source: A) -> io::Result<StaticRoutes<A>> {
        let (device, mut fib) = (nix::net::if_::if_nametoindex(interface)?, Fib::new(source));
        // The socket opens on first use, and stays in the namespace where that happens.
        fib.list(|_| false)?;
        Ok(StaticRoutes { fib, device })
    }

    /// Replaces the route to a host in one step, or removes it.
    pub fn set(&mut self, host: A, next_hop: Option<A>) -> io::Result<()> {
        let key = RouteKey { table: MAIN, destination: host.into(), metric: 0 };
        match next_hop {
            Some(gateway) => self.fib.replace(key, Target::Via(gateway, self.device)),
            None => self.fib.delete(key),
        }
    }
}
