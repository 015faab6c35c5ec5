//! The kernel's interfaces. All `unsafe` lives here.

#![allow(unsafe_code)]

#[cfg(feature = "lab")]
pub mod child;
#[cfg(feature = "lab")]
pub mod frames;
