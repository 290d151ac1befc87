//! Reading the outcome of a gRPC, gRPC-Web or Connect call, which HTTP's status does not tell.

mod end_message;
mod framing;
mod reader;
mod status;

pub(crate) use reader::OutcomeReader;
pub(super) use status::{GRPC_PUSHBACK, GRPC_STATUS};
pub(crate) use status::{Outcome, as_http};
