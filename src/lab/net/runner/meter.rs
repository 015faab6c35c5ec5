//! A node's battery as the lab sees it, drained by what its radio did.
//!
//! The lab keeps its own account, so that any daemon's energy is measured in the same way.

use anyhow::Result;

use crate::energy::{Battery, Usage};
use crate::lab::net::{INTERFACE, Namespace};
use crate::linux::Radio;
use crate::time::Time;

/// A battery and the radio that drains it.
pub struct Meter {
    pub battery: Battery,
    /// The interface's counters. A channel counts for itself, since it alone knows of retries.
    counters: Option<Radio>,
}

impl Meter {
    /// Counts the node's traffic from now.
    pub fn attach(namespace: &Namespace, battery: Battery, has_channel: bool) -> Result<Meter> {
        let meter = || {
            Radio::meter_devices(
                c"manetlab",
                &[(INTERFACE.into(), nix::net::if_::if_nametoindex(INTERFACE)?)],
            )
        };
        Ok(Meter { battery, counters: (!has_channel).then(|| namespace.enter(meter)).transpose()? })
    }

    /// Forgets the traffic so far.
    pub fn skip(&mut self) -> Result<()> {
        self.counters.as_mut().map_or(Ok(()), |counters| counters.usage().map(drop))
    }

    /// Pays for the time and the traffic since the last call, which on a channel is `on_channel`.
    /// A node that is off only idles.
    pub fn read(&mut self, now: Time, is_on: bool, on_channel: Usage) -> Result<()> {
        let usage = self.counters.as_mut().map_or(Ok(on_channel), Radio::usage)?;
        self.battery.drain(now, if is_on { usage } else { Usage::default() });
        Ok(())
    }
}
