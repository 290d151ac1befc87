//! Safe retries: a Tower layer that runs each keyed request once and replays its response, with a
//! webhook inbox and a transactional outbox that do the same for events.
//!
//! ```
//! use axum::{Router, http::Method, routing::post};
//! use idempotency_guard::{Idempotency, IdempotencyLayer, MemoryStore, RouteOptions};
//!
//! async fn pay(idempotency: Idempotency) -> String {
//!     // The same on every attempt, so the payment provider can ignore a repeat too.
//!     let provider_key = idempotency.downstream_key("stripe", "charge");
//!     format!("charged under {provider_key}")
//! }
//!
//! let guard = IdempotencyLayer::builder(MemoryStore::new())
//!     .route(Method::POST, "/payments", RouteOptions::new().require_key())
//!     .build()?;
//! let app: Router = Router::new().route("/payments", post(pay)).layer(guard);
//! # Ok::<(), idempotency_guard::ConfigError>(())
//! ```
//!
//! A POST, PUT or PATCH with an `Idempotency-Key` header claims its key in the store before the
//! handler runs.
//!
//! | State of the key | Answer |
//! | --- | --- |
//! | New or expired | The handler runs, and its response is saved |
//! | Completed | The saved response, with `X-Idempotent-Replayed: true` |
//! | In progress | Waits for that response, or 409 |
//! | Used for another request | 422 |
//! | Its last run failed | The handler runs again, with [`Idempotency::is_retry`] set |
//! | Abandoned by a crash | The handler runs again, with [`Idempotency::is_recovery`] set |
//! | Store unavailable | 503 |
//!
//! A failure is a 5xx, an error or a panic. With [`Steps`], the retry skips the parts that had
//! succeeded. A refusal, such as a 401 or a 429, frees the key.
//!
//! [`IdempotencyLayerBuilder`] has the options. Put authentication, CORS, compression and timeouts
//! outside the layer, and give it a [`scope`](IdempotencyLayerBuilder::scope) if the API has more
//! than one caller. Set task-locals inside the layer: when its client leaves, a handler moves to a
//! new task.
//!
//! # Stores
//!
//! [`MemoryStore`] serves one process and forgets on restart. For production use
//! `idempotency-guard-postgres`, `-sqlite`, `-redis` or `-sqlserver`. The SQL stores can save the
//! response in the handler's own transaction, so that even a crash cannot repeat its effects.
//!
//! # Features
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `axum` (default) | The extractor, the routers, and full paths under `nest` |
//! | `metrics024` (default) | Metrics for a recorder of `metrics` 0.24, besides 0.25 |
//! | `gzip` | The layer reads the gzipped status of a gRPC-Web or Connect stream. `inbox` turns it on |
//! | `inbox` | The `inbox` module: verified, deduplicated webhooks |
//! | `public-key` | Ed25519, ECDSA and RSA signatures for the inbox: Discord, SendGrid |
//! | `certificates` | Webhooks whose certificate is fetched over HTTPS: PayPal, Amazon SNS |
//! | `outbox` | The `outbox` module: the relay and the idempotent consumer |
//! | `rabbitmq`, `kafka`, `http-publisher` | A publisher for the outbox |
//! | `admin` | The `admin` module: an operator page and API for both |
//! | `opentelemetry` | Traces that go on through both, with `tracing-opentelemetry` 0.34 |
//! | `queue` | The dispatcher and its store trait, which the inbox and the outbox turn on |
//! | `testing` | The `testing` module: tools for testing your own handlers |
//! | `conformance` | The test suite for a store of your own |

#[cfg(feature = "admin")]
pub mod admin;
mod body;
mod config;
mod delays;
mod digest;
mod guard;
#[cfg(feature = "inbox")]
pub mod inbox;
mod meter;
#[cfg(any(
    feature = "certificates",
    feature = "http-publisher",
    feature = "rabbitmq"
))]
mod net;
#[cfg(feature = "outbox")]
pub mod outbox;
mod problem;
#[cfg(feature = "queue")]
pub mod queue;
#[cfg(any(feature = "admin", all(feature = "inbox", feature = "axum")))]
mod route_path;
pub mod store;
mod task;
#[cfg(feature = "testing")]
pub mod testing;
#[cfg(feature = "queue")]
mod text;
#[cfg(feature = "opentelemetry")]
mod trace_context;

pub use body::BufferedBody;
pub use config::ConfigError;
pub use guard::{
    ConcurrentPolicy, GuardedBody, Idempotency, IdempotencyFuture, IdempotencyLayer,
    IdempotencyLayerBuilder, IdempotencyService, KeyAction, KeyPrefix, RecoveryPolicy, Rejection,
    RejectionKind, RouteOptions, ShutdownHandle, ShutdownTimeout, Step, StepError, StepErrorKind,
    Steps, UnfinishedKeys,
};
pub use store::memory::{MemoryStore, MemoryStoreBuilder};
pub use store::tiered::{TieredStore, TieredStoreBuilder};
