//! The Redis store, on real servers.

mod acl;
mod cluster;
mod conformance;
mod connections;
mod damage;
mod format;
mod health;
mod large_messages;
mod memory;
mod misconfiguration;
mod operator;
mod passwords;
mod sentinel;
mod support;
mod tenants;
mod tls;
mod traffic;
mod upgrade;
