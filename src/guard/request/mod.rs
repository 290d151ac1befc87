//! Reading a request: whether it is guarded, its key, its body and its fingerprint.
//!
//! This room imports `options`, and knows nothing of claims or responses.

mod admission;
mod caller;
mod fingerprint;
mod grpc_pause;
mod identity;
mod inner_call;
mod key;
mod upload;

pub(crate) use admission::{Admitted, admit, policy_of};
pub(crate) use identity::fingerprints;
pub(crate) use inner_call::InnerCall;
pub(crate) use key::parse as parse_key;
pub(crate) use upload::Upload;
