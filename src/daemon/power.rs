//! What powers the node: mains, a modelled battery, or a real one.
//!
//! Nothing is polled. The radio's counters are read when the daemon is awake anyway, and traffic
//! wakes it. The only timer is for the moment at which a modelled battery would be empty.

use std::time::Duration;

use anyhow::{Result, bail};
use tracing::info;

use super::background::Job;
use super::config::{BatteryConfig, Source};
use super::control::BatteryView;
use crate::energy::{Battery, Charge, Joules, Model, Percent};
use crate::host::{ModelledBattery, RadioSwitch};
use crate::linux::{PowerSupply, Radio};
use crate::time::Time;

/// The least time between two readings of the radio's counters.
const METER_INTERVAL: Duration = Duration::from_millis(100);
/// The least time between two readings of a real battery, which may sit on a slow bus.
const SUPPLY_INTERVAL: Duration = Duration::from_secs(5);

/// An interface's name and index.
pub(super) type RadioDevice = (String, u32);

pub(super) struct Power {
    kind: Kind,
    model: Model,
    read_at: Time,
}

enum Kind {
    Mains,
    Model(Box<(ModelledBattery, Radio)>),
    Real { supply: PowerSupply, reading: Job<Result<Charge>>, charge: Charge, consumed: Joules },
}

impl Kind {
    fn modelled(battery: Battery, radio: &[RadioDevice]) -> Result<Kind> {
        Ok(Kind::Model(Box::new((
            ModelledBattery::new(battery),
            Radio::meter_devices(c"manetd", radio)?,
        ))))
    }
}

impl Power {
    /// A modelled battery continues from the state in `earlier`, if that is given.
    pub fn new(
        now: Time,
        config: Option<&BatteryConfig>,
        earlier: Option<Battery>,
        radio: &[RadioDevice],
    ) -> Result<Power> {
        let model = config.map(|config| config.model).unwrap_or_default();
        let mut power = Power { kind: Kind::Mains, model, read_at: now };
        if let Some(battery) = earlier {
            power.kind = Kind::modelled(battery, radio)?;
            return power.read(now).map(|()| power);
        }
        let Some(BatteryConfig { supply, .. }) = config else { return Ok(power) };
        if let Some(name) = &supply.name {
            let supply = PowerSupply::new(name, model.capacity);
            let (charge, reading) = (supply.read()?, Job::default());
            power.kind = Kind::Real { charge, supply, reading, consumed: Joules(0.0) };
        } else if supply.source == Source::Model {
            power.set_level(now, supply.percent.unwrap_or(Percent::FULL), radio)?;
        }
        Ok(power)
    }

    pub fn into_battery(self) -> Option<Battery> {
        let Kind::Model(model) = self.kind else { return None };
        Some(model.0.battery().clone())
    }

    /// The last reading, or `None` on mains.
    pub fn charge(&self) -> Option<Charge> {
        match &self.kind {
            Kind::Mains => None,
            Kind::Model(model) => Some(model.0.battery().charge()),
            Kind::Real { charge, .. } => Some(*charge),
        }
    }

    /// Whether the last reading is old enough to take another.
    pub fn is_stale(&self, now: Time) -> bool {
        match self.kind {
            Kind::Mains => false,
            Kind::Model(_) => now - self.read_at >= METER_INTERVAL,
            Kind::Real { .. } => now - self.read_at >= SUPPLY_INTERVAL,
        }
    }

    /// When a modelled battery will be empty at its present rate.
    pub fn deadline(&self) -> Option<Time> {
        let Kind::Model(model) = &self.kind else { return None };
        let left = model.0.battery().charge().residual_time().filter(|left| !left.is_zero())?;
        Some(self.read_at + left.max(METER_INTERVAL))
    }

    /// Takes a reading. That of a real battery only starts, and [`poll`](Self::poll) completes it.
    pub fn read(&mut self, now: Time) -> Result<()> {
        self.read_at = now;
        match &mut self.kind {
            Kind::Mains => {}
            Kind::Model(model) => {
                let (battery, radio) = &mut **model;
                let change = battery.drain(now, radio.usage()?);
                switch(radio, change)?;
            }
            Kind::Real { supply, reading, .. } => {
                let supply = supply.clone();
                reading.start(move || supply.read());
            }
        }
        Ok(())
    }

    /// Whether a real battery is being read.
    pub fn is_reading(&self) -> bool {
        matches!(&self.kind, Kind::Real { reading, .. } if reading.is_running())
    }

    /// Takes over the reading of a real battery, if one has just finished.
    pub fn poll(&mut self) -> Option<Result<()>> {
        let Kind::Real { reading, charge, consumed, .. } = &mut self.kind else { return None };
        Some(reading.take()?.map(|latest| {
            consumed.0 += (charge.remaining.0 - latest.remaining.0).max(0.0);
            *charge = latest;
        }))
    }

    /// Makes a modelled battery pay for other interfaces from now on.
    pub fn set_interfaces(&mut self, now: Time, radio: &[RadioDevice]) -> Result<()> {
        let Kind::Model(model) = &self.kind else { return Ok(()) };
        let battery = model.0.battery().clone();
        // The old meter must go first, because the new one takes over its table's name.
        self.kind = Kind::Mains;
        self.kind = Kind::modelled(battery, radio)?;
        self.read(now)
    }

    /// Charges or empties a modelled battery. A node on mains gets one.
    pub fn set_level(&mut self, now: Time, level: Percent, radio: &[RadioDevice]) -> Result<()> {
        self.read(now)?;
        if let Kind::Mains = self.kind {
            let battery = Battery::new(self.model, level, now);
            self.kind = Kind::modelled(battery, radio)?;
        }
        let Kind::Model(model) = &mut self.kind else {
            bail!("this node reads a real battery; only a modelled one can be set")
        };
        let (battery, radio) = &mut **model;
        switch(radio, battery.set_level(level))
    }

    pub fn view(&self) -> BatteryView {
        let (source, consumed) = match &self.kind {
            Kind::Mains => (Source::Mains, None),
            Kind::Model(model) => (Source::Model, Some(model.0.battery().consumed())),
            Kind::Real { consumed, .. } => (Source::PowerSupply, Some(*consumed)),
        };
        let charge = self.charge();
        BatteryView {
            source,
            percent: charge.map(|charge| charge.level()),
            capacity_joules: charge.map(|charge| charge.capacity),
            remaining_joules: charge.map(|charge| charge.remaining),
            consumed_joules: consumed,
            rate_watts: charge.map(|charge| charge.rate),
            residual_seconds: charge.and_then(|c| c.residual_time()).map(|t| t.as_secs_f64()),
        }
    }
}

fn switch(radio: &mut Radio, change: Option<RadioSwitch>) -> Result<()> {
    match change {
        Some(RadioSwitch::Off) => {
            info!("the battery is empty; the node is silent until it is recharged")
        }
        Some(RadioSwitch::On) => info!("the battery is recharged"),
        None => return Ok(()),
    }
    radio.set_silent(change == Some(RadioSwitch::Off))
}
