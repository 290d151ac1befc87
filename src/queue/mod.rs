//! The queue behind the webhook inbox and the outbox: messages, handlers, retries and dead letters.
//!
//! A [`Dispatcher`] leases messages from a store and gives each to the [`Handler`]s that match it,
//! at least once. Messages about one entity run one at a time, in the order stored. A [`Queue`] is
//! the operator's view of them.
//!
//! ```no_run
//! use idempotency_guard::queue::{
//!     Delivery, DispatchOptions, Dispatcher, Handler, HandlerError, Queue,
//! };
//! use idempotency_guard::store::QueueStore;
//!
//! async fn mark_paid(delivery: Delivery) -> Result<(), HandlerError> {
//!     let event: serde_json::Value = delivery.json()?;
//!     println!("invoice {} is paid", event["data"]["object"]["id"]);
//!     Ok(())
//! }
//!
//! // A worker process that only dispatches, and so needs no provider's secret.
//! async fn work(store: impl QueueStore) -> Result<(), Box<dyn std::error::Error>> {
//!     let handler = Handler::new("mark-paid", mark_paid)
//!         .provider("stripe")
//!         .event("invoice.paid");
//!     let queue = Queue::new(store, "inbox")?;
//!     let running = Dispatcher::new(queue, [handler], DispatchOptions::new())?.start();
//!     tokio::signal::ctrl_c().await?;
//!     running.drain().await;
//!     Ok(())
//! }
//! ```

// This folder may import `store`. It knows nothing of HTTP, the inbox or the outbox. The loose
// files hold the types that users see and their stored forms, and import neither subfolder.
// `dispatcher/` may import `operator/`.

mod codec;
mod delivery;
mod dispatcher;

mod error;
mod handler;
pub(crate) mod headers;
mod history;
mod message;
mod names;
mod operator;
mod options;
pub(crate) mod payload;
mod record;
mod retry;
pub(crate) mod telemetry;

pub use delivery::Delivery;
pub use dispatcher::{Dispatcher, RunningDispatcher};
pub use error::HandlerError;
#[cfg(any(feature = "certificates", feature = "outbox"))]
pub(crate) use error::describe;
pub use handler::{Handle, Handler};
pub use history::{Attempt, AttemptOutcome};
pub use message::Message;
#[cfg(feature = "outbox")]
pub(crate) use names::check_queue_name;
#[cfg(any(feature = "outbox", feature = "testing"))]
pub(crate) use names::{check_label, check_name};
pub use operator::{
    Action, Bulk, BulkOutcome, EntityEvents, FailureGroup, Failures, Preview, Queue, RefusalGroup,
    Search,
};
pub use options::DispatchOptions;
pub use record::{Counts, MessageRecord, Page};
pub use retry::RetryPolicy;

pub use crate::store::{MessageFilter, MessageId, MessageState};
