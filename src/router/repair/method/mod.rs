//! The `repair` policy: how the node before a broken link looks for another way.
//!
//! Start at [`Method`]. Each variant of the policy is one file that implements it.

mod api;
mod flrr;
mod nearby;
mod none;
mod patch;
mod qlr;
mod rfc;

pub use api::{DetourLink, Method, Plan};

use crate::ip::Family;
use crate::router::settings::Repair;

pub fn method<A: Family>(policy: Repair) -> &'static dyn Method<A> {
    match policy {
        Repair::None => &none::NoRepair,
        Repair::Rfc => &rfc::Rfc,
        Repair::Qlr => &qlr::Qlr,
        Repair::Patch | Repair::Lrr => &patch::Patch,
        Repair::Flrr => &flrr::Flrr,
        Repair::Nearby => &nearby::Nearby,
    }
}
