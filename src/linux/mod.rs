//! The daemon's interface to the Linux kernel. All of the crate's `unsafe` code is here.
//!
//! Start at [`Kernel`]: it turns what it reads from sockets and from nftables' packet logs into
//! [`Event`]s, and carries out what the router decides. Each part undoes its own changes when it is
//! dropped.

#![allow(unsafe_code)]

mod attached;
#[cfg(feature = "lab")]
pub mod bridge;
mod changes;
#[cfg(feature = "lab")]
pub mod child;
mod device;
mod fib;
mod forwarding;
#[cfg(feature = "lab")]
pub mod frames;
mod holding;
pub(crate) mod inspect;
mod interface;
mod ipv6;
mod kernel;
mod link;
mod link_reports;
mod moderation;
mod multicast;
mod neighbors;
mod nflog;
mod nftables;
mod nl80211;
mod numbers;
mod observer;
mod packet;
mod picked_address;
mod policy_rules;
mod port;
mod power_supply;
#[cfg(feature = "lab")]
pub mod priority;
pub(crate) mod privileges;
mod radio;
mod readiness;
mod records;
mod routes;
mod sockets;
#[cfg(feature = "lab")]
mod static_routes;
mod sysctl;
mod transit;
mod tun;

pub use changes::Changes;
pub(crate) use changes::Urgency;
pub(crate) use device::Device;
pub(crate) use forwarding::Reach;
pub use interface::Interface;
pub(crate) use interface::Tentative;
pub use kernel::Kernel;
pub(crate) use multicast::Scope;
pub(crate) use observer::Budgets;
pub use observer::Watch;
pub(crate) use picked_address::PickedAddress;
pub use power_supply::PowerSupply;
pub use radio::Radio;
pub(crate) use records::Notice;
#[cfg(feature = "lab")]
pub use static_routes::StaticRoutes;
pub(crate) use transit::DroppedTransit;

pub use crate::host::Input as Event;
