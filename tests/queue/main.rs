//! The dispatcher, the operator's API and the outbox relay.

#[path = "../alerts/mod.rs"]
mod alerts;
mod cleanup;
mod confirming;
mod crashes;
mod fairness;
mod faulty;
mod finding;
mod first_release;
mod handlers;
mod leases;
mod mending;
mod operating;
mod options;
mod order;
mod outbox;
mod pausing;
mod poison;
mod rejections;
mod retries;
mod scanning;
mod stopping;
mod support;
mod telemetry;
