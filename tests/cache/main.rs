//! The cache, through its public API.

mod api;
mod crashes;
mod damage;
mod expiry;
mod golden;
mod limits;
mod model;
mod races;
#[cfg(feature = "redis")]
mod redis;
mod serializers;
mod support;
mod unwritable;
