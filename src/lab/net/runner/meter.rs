//! A node's battery as the lab sees it, drained by its interface's counters.
//!
//! The lab keeps its own account, so that any daemon's energy is measured in the same way.

use anyhow::Result;

use crate::energy::{Battery, Usage};
use crate::lab::net::{INTERFACE, Namespace};
use crate::lab::node::PREFIX;
use crate::linux::{Interface, Radio};
use crate::time::Time;

/// A battery and the radio that drains it.
pub struct Meter {
    pub battery: Battery,
    radio: Radio,
}

impl Meter {
    /// Counts the node's traffic from now.
    pub fn attach(namespace: &Namespace, battery: Battery) -> Result<Meter> {
        let meter =
            || Radio::meter(c"manetlab", &Interface::find_all(&[INTERFACE.into()], PREFIX)?);
        Ok(Meter { battery, radio: namespace.enter(meter)? })
    }

    /// Forgets the traffic so far.
    pub fn skip(&mut self) -> Result<()> {
        self.radio.usage().map(drop)
    }

    /// Pays for the traffic and the time since the last call. A node that is off only idles.
    pub fn read(&mut self, now: Time, is_on: bool) -> Result<()> {
        let usage = self.radio.usage()?;
        self.battery.drain(now, if is_on { usage } else { Usage::default() });
        Ok(())
    }
}
