//! Fuzzy numbers and rule tables.
//!
//! [`fmar`] rates a path with the fuzzy numbers of [`Trapezoid`]. [`flrr`] grades a detour with
//! rule tables.

pub mod flrr;
pub mod fmar;
mod trapezoid;

pub use trapezoid::Trapezoid;
