//! The dispatcher: one task that leases messages, runs their handlers and stores the results.
//!
//! Start with `lifecycle`, which tells a message's life in three stages: fetch, run, settle. A file
//! imports only from the rows below its own, and from `queue` and `store`.
//!
//! | Files | Job |
//! | --- | --- |
//! | `control` | The public types that start and stop a dispatcher |
//! | `event_loop` | Spawns whatever waits, and sleeps until something happens |
//! | `lifecycle` | What is done with a message at each stage |
//! | `fetch_planner`, `settle_planner` | When to call the store, and with what |
//! | `in_flight` | All the leased messages, and the order in which they run |
//! | `tenants`, `quarantine` | The limit on one tenant's share; finding a poison message |
//! | `rotation`, `turn_size`, `pause` | Whose turn it is; how long that is; whether the queue is paused |
//! | `leased_message` | One leased message: its phase and its lease |
//! | `chain`, `call`, `store_calls` | Which handler is next; calling it; calling the store |
//! | `setup`, `pace`, `reminder` | The settings and modes; how fast messages end; when to log again |

mod call;
mod chain;
mod control;
mod event_loop;
mod fetch_planner;
mod in_flight;
mod leased_message;
mod lifecycle;
mod pace;
mod pause;
mod quarantine;
mod reminder;
mod rotation;
mod settle_planner;
mod setup;
mod store_calls;
mod tenants;
mod turn_size;

pub use control::{Dispatcher, RunningDispatcher};
