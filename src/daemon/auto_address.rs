//! `--auto-address`: keeping an address on the interfaces, and the same one after a restart.
//!
//! The address is saved together with the hardware address that it was picked for. An image that is
//! copied to another device therefore does not take the address along.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use rand::TryRng;
use rand::rngs::SysRng;
use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use derive_where::derive_where;

use super::config::Config;
use super::state::{DEFAULT_HOME, write_durably};
use crate::ip::{Family, Network};
use crate::linux::{Device, PickedAddress};
use crate::router::{AddressPicker, PrefixFull, Router};
use crate::time::Time;

const VERSION: u32 = 1;
/// How long a daemon that waits leaves a full prefix alone. Each try disturbs an address's holder.
const FULL_PREFIX_WAIT: Duration = Duration::from_secs(300);

/// The file `address.json`, or `address6.json`.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
struct Saved<A: Family> {
    version: u32,
    /// In hex. It is empty for an interface that has none.
    hardware: String,
    address: A,
}

/// The prefix, the subnet and the state directory, on which a pick depends.
type Basis<Net> = (Option<Net>, Option<Net>, Option<PathBuf>);

fn basis<A: Family>(config: &Config) -> Basis<A::Net> {
    (config.prefix::<A>(), config.subnet::<A>(), config.host.state_dir.clone())
}

/// An address that the node has picked.
pub(super) struct Pick<A: Family> {
    picker: AddressPicker<A>,
    saved: Saved<A>,
    basis: Basis<A::Net>,
    /// The state directory, which does not change with the address.
    pub directory: PathBuf,
    /// Whether the address is the one that this device had in its last run.
    pub is_restored: bool,
}

/// Dropping this takes the picked address off the interfaces.
#[derive_where(Default)]
pub(super) struct AutoAddress<A: Family> {
    assigned: Option<PickedAddress<A>>,
    /// This is `None` while the node's address is configured, or while it has none.
    pub pick: Option<Pick<A>>,
    /// Why the node has no address, and when it tries again.
    full: Option<(PrefixFull<A>, Time)>,
}

impl<A: Family> AutoAddress<A> {
    /// Gives the interfaces an address if the configuration asks for that, unless one of them has a
    /// configured address in the prefix.
    pub fn update(
        &mut self,
        now: Time,
        config @ Config { host, settings, .. }: &Config,
    ) -> Result<()> {
        let Some(prefix) = config.prefix::<A>().filter(|_| settings.auto_address) else {
            *self = AutoAddress::default();
            return Ok(());
        };
        let assigned = self.assigned.take().map_or_else(PickedAddress::take_over, Ok)?;
        let assigned = self.assigned.insert(assigned);
        let devices = Device::<A>::list()?;
        let mesh = host.interfaces.iter().flat_map(|it| devices.iter().filter(|d| d.matches(it)));
        let is_configured = mesh.clone().any(|device| {
            let mut addresses = device.addresses.iter().map(|it| it.0.addr());
            addresses.any(|it| prefix.contains(&it) && !device.picked.contains(&it))
        });
        self.full.take_if(|&mut (_, until)| until <= now || is_configured);
        self.pick.take_if(|pick| is_configured || pick.basis != basis::<A>(config));
        if !is_configured && self.full.is_none() && self.pick.is_none() {
            self.pick = mesh.clone().next().map(|it| Pick::new(it, config, prefix)).transpose()?;
        }
        assigned.set(self.pick.as_ref().map(|pick| pick.saved.address), &host.interfaces)?;
        match self.full {
            Some((full, _)) => bail!(full),
            None => Ok(()),
        }
    }

    /// When the node tries a full prefix again.
    pub fn retry_at(&self) -> Option<Time> {
        self.full.map(|(_, at)| at)
    }

    pub fn retry_now(&mut self) {
        self.full = None;
    }

    /// Picks another address if the router has lost its own. The caller then stops that router, and
    /// calls [`update`](Self::update).
    pub fn poll(&mut self, now: Time, router: &mut Router<A>) -> Option<Result<(), PrefixFull<A>>> {
        let pick = self.pick.as_mut()?;
        Some(match router.poll_new_address(now, &mut pick.picker)? {
            Ok(address) => {
                info!("another node has {}, so this one moves to {address}", pick.saved.address);
                (pick.saved.address, pick.is_restored) = (address, false);
                pick.save();
                Ok(())
            }
            Err(full) => {
                (self.pick, self.full) = (None, Some((full, now + FULL_PREFIX_WAIT)));
                Err(full)
            }
        })
    }
}

impl<A: Family> Pick<A> {
    /// The address that was saved for this device, or else one that follows from its hardware address.
    fn new(device: &Device<A>, config: &Config, prefix: A::Net) -> Result<Pick<A>> {
        let mac = device.permanent_mac.as_ref().unwrap_or(&device.mac);
        let hardware = hex::encode(mac);
        let default = || format!("{DEFAULT_HOME}/auto-{hardware}").into();
        let directory = config.host.state_dir.clone().unwrap_or_else(default);
        let seed = match mac.iter().any(|&byte| byte != 0) {
            true => mac.clone(),
            false => SysRng.try_next_u64()?.to_be_bytes().into(),
        };
        let mut picker = AddressPicker::<A>::new(prefix, config.subnet::<A>(), &seed);
        let saved = read(&file_in::<A>(&directory)).unwrap_or_else(|error| {
            warn!("cannot use {}: {error}", file_in::<A>(&directory).display());
            None
        });
        let saved = saved.filter(|it| it.hardware == hardware && picker.is_free(it.address));
        let is_restored = saved.is_some();
        let saved = match saved {
            Some(saved) => saved,
            None => Saved { version: VERSION, hardware, address: picker.pick()? },
        };
        let pick = Pick { picker, saved, basis: basis::<A>(config), directory, is_restored };
        if !is_restored {
            pick.save();
        }
        Ok(pick)
    }

    fn save(&self) {
        let path = file_in::<A>(&self.directory);
        if let Err(error) = write_durably(&path, &self.saved) {
            warn!("cannot write {}, so a restart may change the address: {error}", path.display());
        }
    }
}

fn file_in<A: Family>(directory: &Path) -> PathBuf {
    directory.join(A::VERSION.pick("address.json", "address6.json"))
}

fn read<A: Family>(path: &Path) -> Result<Option<Saved<A>>> {
    let saved: Saved<A> = match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        result => serde_json::from_slice(&result?)?,
    };
    ensure!(saved.version == VERSION, "it is of version {}, not {VERSION}", saved.version);
    Ok(Some(saved))
}
