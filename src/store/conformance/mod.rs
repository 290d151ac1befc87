//! The tests that every store must pass.
//!
//! Each macro takes a module name and a future that opens a store, and expands to one `#[test]` per
//! case. The future yields the store and a guard, such as a temporary directory or a server, which
//! is dropped when the test ends. It runs once for each test, on a multi-threaded tokio runtime
//! that the suite starts.
//!
//! ```
//! use idempotency_guard::MemoryStore;
//!
//! async fn open() -> (MemoryStore, ()) {
//!     (MemoryStore::new(), ())
//! }
//!
//! idempotency_guard::key_store_conformance!(keys, open());
//! idempotency_guard::resume_conformance!(resume, open());
//! idempotency_guard::queue_store_conformance!(queue, open());
//! idempotency_guard::operator_conformance!(operator, open());
//! idempotency_guard::rules_conformance!(rules, open());
//! # fn main() {}
//! ```
//!
//! Cases use random keys and queue names, so they can run in parallel on one database. They leave
//! their records behind and purge expired ones, so use a database that you can throw away. No case
//! needs the store to be fast, but a call that fails, even by a timeout, fails its case.
//!
//! The model cases check random sequences of calls against the [rules](super::rules). A failure
//! prints its seed and its calls, and setting `CONFORMANCE_SEED` to that seed repeats it.
//!
//! The traits give no way to open a transaction, damage a record or restart a server, so a store
//! tests those itself.

mod keys;
mod model;
mod queue;
mod rules;
mod seed;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures_util::future::{BoxFuture, try_join_all};
use tokio::sync::Barrier;

use super::{KeyStore, QueueStore};

/// Outlasts any test.
const LONG: Duration = Duration::from_secs(24 * 60 * 60);
/// Is over once [`lapse`] returns.
const SHORT: Duration = Duration::from_millis(1);
/// The coarsest clock of any store ticks every 16 ms.
const LAPSE: Duration = Duration::from_millis(40);
const TEN_YEARS: Duration = crate::config::MAX_DURATION;
/// Ends a case that hangs. It also bounds how far a measured time can be from the expected one.
const PATIENCE: Duration = Duration::from_secs(300);
const RACERS: usize = 128;

/// A case's name and body.
#[doc(hidden)]
pub type Case<S> = (&'static str, fn(Arc<S>) -> BoxFuture<'static, ()>);

/// Expands to a module of tests for a [`KeyStore`]. See
/// [`store::conformance`](crate::store::conformance).
#[macro_export]
macro_rules! key_store_conformance {
    ($module:ident, $open:expr $(,)?) => {
        $crate::__key_store_cases!($crate::__conformance_tests, $module, run_key_case, $open);
    };
}

/// Expands to a module of tests for a [`KeyStore`] that keeps failures and steps. See
/// [`store::conformance`](crate::store::conformance).
#[macro_export]
macro_rules! resume_conformance {
    ($module:ident, $open:expr $(,)?) => {
        $crate::__resume_cases!($crate::__conformance_tests, $module, run_resume_case, $open);
    };
}

/// Expands to a module of tests for a [`QueueStore`]. See
/// [`store::conformance`](crate::store::conformance).
#[macro_export]
macro_rules! queue_store_conformance {
    ($module:ident, $open:expr $(,)?) => {
        $crate::__queue_store_cases!($crate::__conformance_tests, $module, run_queue_case, $open);
    };
}

/// Expands to a module of tests for the provided methods of a [`QueueStore`], and for
/// [`KeyStore::list_unfinished`]. See [`store::conformance`](crate::store::conformance).
///
/// For a store that has only one of the two traits, write `queue:` or `keys:` before the module's
/// name.
#[macro_export]
macro_rules! operator_conformance {
    (queue: $module:ident, $open:expr $(,)?) => {
        $crate::__operator_queue_cases!(
            $crate::__conformance_tests,
            $module,
            run_operator_queue_case,
            $open
        );
    };
    (keys: $module:ident, $open:expr $(,)?) => {
        $crate::__operator_key_cases!(
            $crate::__conformance_tests,
            $module,
            run_operator_key_case,
            $open
        );
    };
    ($module:ident, $open:expr $(,)?) => {
        mod $module {
            #[allow(unused_imports)]
            use super::*;

            $crate::operator_conformance!(queue: queue_methods, $open);
            $crate::operator_conformance!(keys: key_methods, $open);
        }
    };
}

/// Expands to a module of tests that hold every method of a store, the provided ones too, to the
/// [rules](crate::store::rules). See [`store::conformance`](crate::store::conformance).
///
/// For a store that has only one of the two traits, write `queue:` or `keys:` before the module's
/// name.
#[macro_export]
macro_rules! rules_conformance {
    (queue: $module:ident, $open:expr $(,)?) => {
        $crate::__rules_queue_cases!(
            $crate::__conformance_tests,
            $module,
            run_rules_queue_case,
            $open
        );
    };
    (keys: $module:ident, $open:expr $(,)?) => {
        $crate::__rules_key_cases!(
            $crate::__conformance_tests,
            $module,
            run_rules_key_case,
            $open
        );
    };
    ($module:ident, $open:expr $(,)?) => {
        mod $module {
            #[allow(unused_imports)]
            use super::*;

            $crate::rules_conformance!(queue: queue_methods, $open);
            $crate::rules_conformance!(keys: key_methods, $open);
        }
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __conformance_tests {
    ($module:ident, $run:ident, $open:expr; $($file:ident: [$($case:ident)+])+) => {
        mod $module {
            #[allow(unused_imports)]
            use super::*;

            $($(
                #[test]
                fn $case() {
                    $crate::store::conformance::$run(stringify!($case), async { $open.await });
                }
            )+)+
        }
    };
}

macro_rules! case_table {
    ($store:ty; $($file:ident: [$($case:ident)+])+) => {
        pub(crate) const CASES: &[$crate::store::conformance::Case<$store>] =
            &[$($((stringify!($case), |store| Box::pin($file::$case(store))),)+)+];
    };
}
use case_table;

#[doc(hidden)]
pub fn run_key_case<S: KeyStore, G>(name: &str, open: impl Future<Output = (S, G)>) {
    run(keys::CASES, name, open, |store| Arc::new(store));
}

#[doc(hidden)]
pub fn run_resume_case<S: KeyStore, G>(name: &str, open: impl Future<Output = (S, G)>) {
    run(keys::resume::CASES, name, open, |store| Arc::new(store));
}

#[doc(hidden)]
pub fn run_queue_case<S: QueueStore, G>(name: &str, open: impl Future<Output = (S, G)>) {
    run(queue::CASES, name, open, |store| Arc::new(store));
}

#[doc(hidden)]
pub fn run_operator_queue_case<S: QueueStore, G>(name: &str, open: impl Future<Output = (S, G)>) {
    run(queue::operator::CASES, name, open, |store| Arc::new(store));
}

#[doc(hidden)]
pub fn run_operator_key_case<S: KeyStore, G>(name: &str, open: impl Future<Output = (S, G)>) {
    run(keys::operator::CASES, name, open, |store| Arc::new(store));
}

#[doc(hidden)]
pub fn run_rules_queue_case<S: QueueStore, G>(name: &str, open: impl Future<Output = (S, G)>) {
    run(rules::queue::CASES, name, open, |store| Arc::new(store));
}

#[doc(hidden)]
pub fn run_rules_key_case<S: KeyStore, G>(name: &str, open: impl Future<Output = (S, G)>) {
    run(rules::keys::CASES, name, open, |store| Arc::new(store));
}

fn run<S, G, D: ?Sized>(
    cases: &[Case<D>],
    name: &str,
    open: impl Future<Output = (S, G)>,
    share: fn(S) -> Arc<D>,
) {
    let (_, case) = cases
        .iter()
        .find(|(known, _)| *known == name)
        .expect("the macros name only listed cases");
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(4)
        .enable_all()
        .build();
    runtime.expect("the runtime starts").block_on(async {
        let (store, _guard) = open.await;
        tokio::time::timeout(PATIENCE, case(share(store)))
            .await
            .expect("the case ends in time");
    });
}

/// Waits until [`SHORT`] has passed on any store's clock.
async fn lapse() {
    tokio::time::sleep(LAPSE).await;
}

/// Gives other tasks and transactions a turn, between two tries.
async fn pause() {
    tokio::time::sleep(Duration::from_millis(2)).await;
}

/// Starts the futures together, each in its own task, and returns their results in order.
async fn race<T: Send + 'static>(
    racers: impl IntoIterator<Item = impl Future<Output = T> + Send + 'static>,
) -> Vec<T> {
    let racers: Vec<_> = racers.into_iter().collect();
    let start = Arc::new(Barrier::new(racers.len()));
    let tasks: Vec<_> = std::iter::repeat(start)
        .zip(racers)
        .map(|(start, racer)| {
            tokio::spawn(async move {
                start.wait().await;
                racer.await
            })
        })
        .collect();
    try_join_all(tasks).await.expect("no racer panics")
}

fn tally<T: PartialEq>(outcomes: &[T], wanted: &T) -> usize {
    outcomes.iter().filter(|outcome| *outcome == wanted).count()
}

fn unique() -> String {
    uuid::Uuid::new_v4().simple().to_string()
}

/// Bytes that are not text and do not compress. The first 256 are every value in turn.
fn binary(length: usize) -> Bytes {
    let mut bytes = vec![0; length];
    fastrand::fill(&mut bytes);
    bytes
        .iter_mut()
        .zip(0..=u8::MAX)
        .for_each(|(byte, value)| *byte = value);
    bytes.into()
}

#[track_caller]
fn assert_about(found: Duration, expected: Duration) {
    assert!(
        found.abs_diff(expected) <= PATIENCE,
        "{found:?} is far from {expected:?}"
    );
}

/// Allows for a server whose clock is a few minutes off.
#[track_caller]
fn assert_from_now(found: SystemTime, offset: Duration) {
    let error = found
        .duration_since(SystemTime::now() + offset)
        .unwrap_or_else(|early| early.duration());
    assert!(
        error <= 2 * PATIENCE,
        "{found:?} is {error:?} away from {offset:?} after now"
    );
}
