//! The operator's API: the methods of [`Queue`], by what they are for.
//!
//! A file imports only from the rows below its own, from the loose files of `queue`, and from
//! `store`.
//!
//! | Files | Job |
//! | --- | --- |
//! | `bulk`, `expiry` | Changing all that match; erasing old payloads |
//! | `confirm` | Carrying out a preview, once |
//! | `by_id`, `preview` | Changing one message; what an operator was shown |
//! | `find`, `entity` | Searching and grouping; what surrounds one message |
//! | `amend`, `reread` | Writing changes to the store; reading messages by sequence |
//! | `scan` | Reading the store a page at a time |
//! | `handle` | The type itself, and its counts |
//! | `action`, `search`, `payload_text`, `refusals` | The changes; the filters; refused webhooks |

mod action;
mod amend;
mod bulk;
mod by_id;
mod confirm;
mod entity;
mod expiry;
mod find;
mod handle;
mod payload_text;
mod preview;
mod refusals;
mod reread;
mod scan;
mod search;

pub use action::Action;
pub use bulk::Bulk;
pub use confirm::BulkOutcome;
pub use entity::EntityEvents;
pub(super) use expiry::erase_old_payloads;
pub use find::{FailureGroup, Failures};
pub(super) use handle::LocalDispatcher;
pub use handle::Queue;
pub use preview::Preview;
pub use refusals::RefusalGroup;
pub use search::Search;
