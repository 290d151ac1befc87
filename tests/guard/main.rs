//! The layer, driven as a Tower service and over real connections.

mod alerting;
#[path = "../alerts/mod.rs"]
mod alerts;
mod budget;
mod callers;
mod clients;
mod commits;
mod concurrency;
mod failures;
mod format;
mod identity;
mod limits;
mod operations;
mod options;
mod outages;
mod refused;
mod replay;
mod retries;
mod routes;
mod rpc;
mod stalls;
mod steps;
mod streams;
mod support;
mod transport;
mod unreliable;
