//! The webhook endpoint, its providers, and the operator API and page.

mod admin;
mod batches;
mod custom;
mod encodings;
mod endpoint;
mod identity;
mod load;
mod provider_options;
mod providers;
mod replies;
mod schemes;
mod senders;
mod support;
mod telemetry;
