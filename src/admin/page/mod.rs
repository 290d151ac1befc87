//! The operator's page.
//!
//! It lives at one path, and every link, form and redirect is only a query string. So it never
//! needs to know its prefix.
//!
//! `routes` hands a GET to `show` and a POST to `act`. `show` picks one of the views: `list`,
//! `causes`, `detail`, `confirm` or `key_list`. The other files are pieces of those. The folder may
//! import the loose files of `admin`, except `builder` and `gate`.

mod act;
mod causes;
mod confirm;
mod context;
mod detail;
mod filter_form;
mod key_list;
mod layout;
mod list;
mod message_actions;
mod message_table;
mod notice;
mod routes;
mod show;
mod text;

pub(super) use layout::STYLE;
pub(super) use routes::{KEY_LOOKUP_QUERY, route};
