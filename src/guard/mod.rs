//! The Tower layer.
//!
//! Start with `lifecycle.rs`, which tells a keyed request's life from top to bottom. It is the only
//! file that knows all of the rooms:
//!
//! | Room | Is for | May import |
//! | --- | --- | --- |
//! | `options` | What a user sets, and its checked form | No other room |
//! | `request` | Reading a request: its key, its body, its fingerprint | `options` |
//! | `claim` | Getting, keeping and giving up a key | No other room |
//! | `response` | Recording, replaying and rejecting | `options`, `claim` |
//! | `steps` | The steps of a handler | `claim` |
//!
//! Above the rooms, `context` is what a handler sees and `layer` is what an application holds.
//! Every room may use `body.rs`, `grpc.rs`, `rejection` and the crate's `store`. None knows the
//! queue.

mod body;
mod claim;
mod context;
mod grpc;
mod judgement;
mod layer;
mod lifecycle;
mod options;
mod rejection;
mod request;
mod response;
mod service;
mod state;
mod steps;
mod substitute;

pub use body::GuardedBody;
pub use claim::{ShutdownHandle, ShutdownTimeout};
pub use context::Idempotency;
#[cfg(feature = "testing")]
pub(crate) use context::direct::DirectRequest;
pub use layer::IdempotencyLayer;
pub use layer::keys::UnfinishedKeys;
pub use options::{
    ConcurrentPolicy, IdempotencyLayerBuilder, KeyAction, KeyPrefix, RecoveryPolicy, RouteOptions,
};
pub use rejection::{Rejection, RejectionKind};
pub use service::{IdempotencyFuture, IdempotencyService};
pub use steps::{Step, StepError, StepErrorKind, Steps};
