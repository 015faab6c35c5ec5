//! What the two versions of IP have in common, so that each rule of the protocol is written once.
//!
//! Start at [`Family`], which [`Ipv4Addr`](std::net::Ipv4Addr) and [`Ipv6Addr`](std::net::Ipv6Addr)
//! implement. The router and the codec take one of them as a type parameter, and IPv4 is the default.

mod family;
#[doc(hidden)]
#[allow(missing_docs, reason = "the names are those of the RFCs")]
pub mod header;
#[doc(hidden)]
pub mod link_local;
mod network;

pub use family::{Address, Family, Version};
pub use network::Network;
