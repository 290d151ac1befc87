//! The rules of a key.
//!
//! A key is a [`KeyRow`] and its *content*: the response of a completed key, or the steps of an
//! unfinished one. Content can be large, so no rule needs it to decide. Each rule takes the row as
//! it is stored, and treats an expired one as absent.

mod claim;
mod forget;
mod row;
mod write;

pub use claim::{Verdict, claim};
pub use forget::forget_if_unchanged;
pub use row::{Content, Earlier, KeyRow, KeyWrite, Phase};
pub use write::{Action, write};
