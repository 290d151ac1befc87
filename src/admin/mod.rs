//! The operator API and page, for the inbox, the outbox and the layer's keys.
//!
//! ```no_run
//! use http::request::Parts;
//! use idempotency_guard::admin::{Access, Admin};
//!
//! #[derive(Clone)]
//! struct Operator; // Set by the application's own sign-in middleware.
//!
//! # use idempotency_guard::{ConfigError, queue::Queue};
//! # fn mount(queue: Queue) -> Result<axum::Router, ConfigError> {
//! let authorise = |request: Parts| async move {
//!     if request.extensions.get::<Operator>().is_some() { Access::Full } else { Access::Denied }
//! };
//! let router = Admin::new(authorise).queue(queue).router("/admin")?;
//! # Ok(router)
//! # }
//! ```
//!
//! The page is at the prefix. The JSON API has `GET api/queues`, which counts every queue's
//! messages, and these routes under `api/queues/{queue}`:
//!
//! | Request | Does |
//! | --- | --- |
//! | `GET messages` | Lists the newest messages that match the filters |
//! | `GET failures` | Groups the dead letters that match by handler and error |
//! | `GET refusals` | Lists the webhooks that this process refused, by provider and cause |
//! | `GET messages/{id}` | Shows one message, what blocks it, and its entity's events |
//! | `GET messages/{id}/payload` | Downloads the whole payload |
//! | `POST messages/{id}/{action}` | `retry`, `discard`, `replay`, `run-now`, `cancel` or `erase` |
//! | `POST retry-dead`, `discard-dead`, `replay`, `cancel`, `erase` | Changes all that match |
//! | `POST pause`, `resume` | Stops and starts every dispatcher of the queue |
//!
//! The filters are `state`, `provider`, `type`, `tenant`, `eventId`, `entity`, `since`, `until`,
//! `handler`, `error`, `exact`, `payload`, `unmatched` and `cancelled`, as in
//! [`Search`](crate::queue::Search). A list also takes `limit` and `before`, a change by filter
//! takes `dryRun`, and a replay takes `rerun`. Any other parameter gets a 400 that names it.
//!
//! With `preview=true`, a change only answers with its count and a
//! [`preview`](crate::queue::Preview). Posting that answer to the same route, with `confirm=true`
//! and no other parameter, changes those messages and no others, once.
//!
//! With [`Admin::keys`], there are also these under `api/keys`:
//!
//! | Request | Does |
//! | --- | --- |
//! | `POST lookup` | Shows the key that the body names, as in `{"key": "k1", "scope": "acct_1"}` |
//! | `POST forget` | Deletes the key that the body names, if it is as its `preview` showed it |
//! | `GET unfinished` | Lists the requests that failed or were abandoned |

// This folder may import `queue`, `guard` and `store`. Inside it, `builder` joins `gate`, `api/`
// and `page/` into a router. Those read queues through `view`, change them through `change` and
// `confirmation`, and reach the guard through `keys` and `key_name`.

mod access;
mod api;
mod builder;
mod change;
mod confirmation;
mod failure;
mod filters;
mod gate;
mod key_name;
mod keys;
mod page;
mod payload;
mod query;
mod shared;
mod states;
mod time;
mod view;

pub use access::Access;
pub use builder::Admin;
