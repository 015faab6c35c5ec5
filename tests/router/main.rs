//! The protocol, on networks in virtual time ([`net::Net`]) and on one router at a time
//! ([`lone::Lone`]).

mod authentication;
mod codec;
mod conformance;
mod faults;
mod findings;
mod fusion;
mod gateways;
mod lone;
mod loops;
mod multicast;
mod net;
mod papers;
mod radio;
mod repair;
mod rfc;
mod settings;
mod structure;
mod wire;
