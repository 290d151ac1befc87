//! The rules of a message.
//!
//! A [`MessageRow`] is the part of a message that changes. Its labels, lane, headers and payload
//! are stored beside it, and no rule reads them.
//!
//! # Lanes
//! A rule that makes a message pending is told whether its [`Lane`] has a head. A write that takes
//! a head out of its lane [says so](MessageWrite::frees_lane), and the store then gives the
//! follower with the lowest sequence the stage from [`promote`].

mod amend;
mod dispatch;
mod lane;
mod row;

pub use amend::{amend, discard, revive};
pub use dispatch::{admit, has_room, lease, mark_handled, redeliver, settle};
pub use lane::{Lane, promote};
pub use row::{MessageRow, MessageWrite, Stage};
