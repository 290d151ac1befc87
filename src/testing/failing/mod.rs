//! A store that fails on demand. `fault` names what can fail and how, and `store` does what a test
//! has asked for. It imports only `store`.

mod fault;
mod store;

pub use fault::{StoreCall, StoreFault};
pub use store::FailingStore;
