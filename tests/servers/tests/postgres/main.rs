//! The PostgreSQL store, on real servers.

mod conformance;
mod cost;
mod faults;
mod format;
mod hosting;
mod lanes;
mod locks;
mod operator;
mod schema;
mod support;
mod tenants;
mod tls;
mod transactions;
mod upgrade;
mod waking;
