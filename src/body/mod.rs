//! Reading bodies within bounds, for the guard and the inbox.
//!
//! An endpoint has one [`BodyBudget`]. It reads each request with [`read_whole`], and keeps the
//! [`Reservation`] for as long as it holds the body. Work whose cost grows with the body goes
//! through [`off_runtime`]. Before it refuses a request whose body it has not read, it calls
//! [`drain`]. A response that counts against the budget is sent as a [`Delivery`].
//!
//! One rule keeps a client from starving the others: whatever waits for a client lies on a shelf,
//! from which anyone who needs its room may take it once that client has stalled.
//!
//! This folder imports nothing else from the crate but `ConfigError`.

mod budget;
mod buffered;
mod collector;
mod deadline;
mod delivery;
mod off_runtime;
mod reservation;
mod shelf;
mod stalls;
mod upload;

pub(crate) use budget::{BodyBudget, ResponseWait};
pub use buffered::BufferedBody;
pub(crate) use collector::{BoxError, Collector, Ending, box_error};
pub(crate) use deadline::read_until;
pub(crate) use delivery::{Delivery, copy_if_small, next_piece};
pub(crate) use off_runtime::{is_slow_to_process, off_runtime};
pub(crate) use reservation::{Reservation, is_counted};
pub(crate) use upload::{
    ReadError, Received, UploadLimits, drain, drain_started, read_start, read_whole,
};
