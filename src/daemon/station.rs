//! What the nodes of both families have in common: one device, with one battery and one position.

use anyhow::{Context, Result};

use super::config::Config;
use super::control::BatteryView;
use super::failures::Failures;
use super::power::{Power, RadioDevice};
use crate::energy::{Battery, Charge, Percent};
use crate::ip::Family;
use crate::linux::Interface;
use crate::motion::Motion;
use crate::time::Time;

#[derive(Default)]
pub(super) struct Station {
    /// This is `None` while no node runs.
    power: Option<Power>,
    /// The modelled battery meanwhile.
    pub stored_battery: Option<Battery>,
    /// The interfaces of each family.
    devices: [Vec<RadioDevice>; 2],
    pub motion: Option<Motion>,
    pub failures: Failures,
}

impl Station {
    /// The node of one family routes on these interfaces from now on, or has stopped.
    pub fn set_interfaces<A: Family>(
        &mut self,
        now: Time,
        config: &Config,
        interfaces: &[Interface<A>],
    ) -> Result<()> {
        let before = self.devices();
        self.devices[usize::from(A::IS_V6)] =
            interfaces.iter().map(|it| (it.name.clone(), it.index)).collect();
        let devices = self.devices();
        match self.power.as_mut() {
            Some(_) if devices.is_empty() => {
                self.stored_battery = self.power.take().and_then(Power::into_battery)
            }
            Some(power) if devices != before => power.set_interfaces(now, &devices)?,
            None if !devices.is_empty() => {
                self.power = Some(Power::new(
                    now,
                    config.battery.as_ref(),
                    self.stored_battery.clone(),
                    &devices,
                )?);
            }
            _ => {}
        }
        Ok(())
    }

    /// The interfaces of both families, each once. Answers give an interface by its place here.
    pub fn devices(&self) -> Vec<RadioDevice> {
        let [first, second] = &self.devices;
        first.iter().chain(second.iter().filter(|it| !first.contains(it))).cloned().collect()
    }

    pub fn charge(&self) -> Option<Charge> {
        self.power.as_ref()?.charge()
    }

    pub fn deadline(&self) -> Option<Time> {
        self.power.as_ref()?.deadline()
    }

    /// Keeps the reading of the battery fresh.
    pub fn poll(&mut self, now: Time) {
        if self.power.as_ref().is_some_and(|power| power.is_stale(now)) {
            self.refresh(now);
        }
        if let Some(result) = self.power.as_mut().and_then(Power::poll) {
            self.failures.note(now, "read the battery", result);
        }
    }

    pub fn refresh(&mut self, now: Time) {
        if let Some(power) = &mut self.power {
            self.failures.note(now, "read the battery", power.read(now));
        }
    }

    pub fn is_refreshing(&self) -> bool {
        self.power.as_ref().is_some_and(Power::is_reading)
    }

    pub fn battery(&self) -> Result<BatteryView> {
        self.power.as_ref().map(Power::view).context("the daemon is not routing")
    }

    pub fn set_battery(&mut self, now: Time, level: Percent) -> Result<BatteryView> {
        let devices = self.devices();
        self.power.iter_mut().try_for_each(|power| power.set_level(now, level, &devices))?;
        self.battery()
    }
}
