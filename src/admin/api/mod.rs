//! The JSON API: the routes for queues, and those for keys.
//!
//! The folder may import the loose files of `admin`, except `builder` and `gate`.

mod keys;
mod queues;
mod stage;

pub(super) use keys::routes as key_routes;
pub(super) use queues::routes as queue_routes;
