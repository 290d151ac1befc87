//! Responses: recording the handler's, replaying a saved one, and writing the layer's own.
//!
//! This room imports `options`, and from `claim` the lease that bounds a recording. It knows nothing
//! of requests.

pub(crate) mod burst;
mod disposition;
pub(crate) mod recording;
mod rejecting;
mod replay;
pub(crate) mod rpc;
pub(crate) mod streaming;

pub(crate) use disposition::{Disposition, Verdict};
pub(crate) use recording::{Recorder, Recording};
pub(crate) use rejecting::reject;
pub(crate) use replay::replay;
