//! The one list of the store traits' methods, from which every wrapper is written.

// A method that the list lacked would take its default, and never reach the store inside.
#![deny(clippy::missing_trait_methods)]

use std::sync::Arc;

use crate::store::{KeyStore, Store};

/// Writes the methods of a store that wraps another, so that each one reaches the store inside.
///
/// A wrapper that is written by hand takes the default of every provided method that it leaves out,
/// and of those that later releases add. This macro always knows them all. Call it once in the
/// `impl` of each of `Store`, `KeyStore` and `QueueStore`, with these in order:
///
/// | Argument | Meaning |
/// | --- | --- |
/// | The trait | Whose methods to write |
/// | `to` | A function from `&Self` to a reference to the store inside |
/// | `around`, optional | An `async` function that makes each `async` call. It takes `&Self`, the method's name, and the call, which has not begun |
/// | `except`, optional | The methods that you write yourself. `around` does not see them |
///
/// ```
/// use std::time::Instant;
///
/// use idempotency_guard::forward_store;
/// use idempotency_guard::store::{KeyStore, Store, StoreError, async_trait};
///
/// struct Logged<S>(S);
///
/// impl<S: Store> Logged<S> {
///     fn inner(&self) -> &S {
///         &self.0
///     }
///
///     async fn log<T>(&self, method: &'static str, call: impl Future<Output = T>) -> T {
///         let started = Instant::now();
///         let outcome = call.await;
///         println!("{method} took {:?}", started.elapsed());
///         outcome
///     }
/// }
///
/// #[async_trait]
/// impl<S: Store> Store for Logged<S> {
///     forward_store!(Store, to: Self::inner, except: [health]);
///
///     async fn health(&self) -> Result<(), StoreError> {
///         self.0.health().await.inspect_err(|error| println!("unhealthy: {error}"))
///     }
/// }
///
/// impl<S: KeyStore> KeyStore for Logged<S> {
///     forward_store!(KeyStore, to: Self::inner, around: Self::log);
/// }
/// ```
///
/// A forwarded method never passes through one of yours: if you write `enqueue` or `fetch`, you
/// probably want `enqueue_in_order` or `fetch_except` too. So a wrapper that changes what is
/// stored, such as one that encrypts, should write every method by hand.
#[macro_export]
macro_rules! forward_store {
    (
        $trait:ident, to: $inner:path
        $(, around: $around:path)?
        $(, except: [$($own:ident),* $(,)?])?
        $(,)?
    ) => {
        $crate::__store_methods!($trait, [$($($own)*)?], ($trait, $inner $(, $around)?));
    };
}

/// Every method of each trait. Each borrowed argument of an `async` one names a lifetime, as it
/// does in the signature that `async_trait` generates.
#[doc(hidden)]
#[macro_export]
macro_rules! __store_methods {
    (Store, $own:tt, $route:tt) => {
        $crate::__store_methods! { @each $own $route
            health { async <>() -> () }
            purge { async <>(kind: $crate::store::RecordKind, limit: usize) -> usize }
            identity { () -> usize }
        }
    };
    (KeyStore, $own:tt, $route:tt) => {
        $crate::__store_methods! { @each $own $route
            claim { async <'a>(claim: &'a $crate::store::Claim) -> $crate::store::ClaimOutcome }
            renew { async <'a>(claim: &'a $crate::store::Claim) -> $crate::store::WriteOutcome }
            complete {
                async <'a>(claim: &'a $crate::store::Claim, response: $crate::store::__macro::Bytes)
                    -> $crate::store::WriteOutcome
            }
            release { async <'a>(claim: &'a $crate::store::Claim) -> $crate::store::WriteOutcome }
            lookup {
                async <'a>(key: &'a $crate::store::StoreKey) -> Option<$crate::store::KeyRecord>
            }
            forget { async <'a>(key: &'a $crate::store::StoreKey) -> bool }
            forget_if_unchanged {
                async <'a, 'b>(
                    key: &'a $crate::store::StoreKey,
                    shown: &'b $crate::store::KeyRecord
                ) -> bool
            }
            keep_for_retry {
                async <'a>(claim: &'a $crate::store::Claim) -> $crate::store::WriteOutcome
            }
            keeps_steps { () -> bool }
            save_step {
                async <'a>(claim: &'a $crate::store::Claim, step: $crate::store::__macro::Bytes)
                    -> $crate::store::WriteOutcome
            }
            list_unfinished {
                async <'a, 'b>(prefix: &'a str, cursor: Option<&'b str>) -> $crate::store::KeyPage
            }
        }
    };
    (QueueStore, $own:tt, $route:tt) => {
        $crate::__store_methods! { @each $own $route
            enqueue {
                async <>(message: $crate::store::NewMessage) -> $crate::store::EnqueueOutcome
            }
            enqueue_in_order {
                async <'a>(messages: &'a [$crate::store::NewMessage])
                    -> Vec<$crate::store::EnqueueOutcome>
            }
            fetch {
                async <'a>(fetch: &'a $crate::store::Fetch) -> Vec<$crate::store::StoredMessage>
            }
            settle {
                async <'a, 'b>(queue: &'a str, settlements: &'b [$crate::store::Settlement])
                    -> Vec<$crate::store::WriteOutcome>
            }
            subscribe { (queue: &str) -> $crate::store::Subscription }
            count {
                async <'a>(queue: &'a str, state: $crate::store::MessageState)
                    -> $crate::store::Tally
            }
            list {
                async <'a, 'b>(queue: &'a str, filter: &'b $crate::store::MessageFilter)
                    -> $crate::store::MessagePage
            }
            get {
                async <'a>(queue: &'a str, id: $crate::store::MessageId)
                    -> Option<$crate::store::StoredMessage>
            }
            revive { async <'a>(queue: &'a str, id: $crate::store::MessageId) -> bool }
            discard { async <'a>(queue: &'a str, id: $crate::store::MessageId) -> bool }
            has_operator_methods { () -> bool }
            amend {
                async <'a, 'b>(queue: &'a str, amendments: &'b [$crate::store::Amendment])
                    -> Vec<bool>
            }
            lane_head {
                async <'a>(queue: &'a str, lane: $crate::store::LaneId)
                    -> Option<$crate::store::MessageId>
            }
            set_paused { async <'a>(queue: &'a str, paused: bool) -> () }
            is_paused { async <'a>(queue: &'a str) -> bool }
            fetch_except {
                async <'a, 'b>(fetch: &'a $crate::store::Fetch, tenants: &'b [String])
                    -> Vec<$crate::store::StoredMessage>
            }
            list_entity {
                async <'a, 'b, 'c>(
                    queue: &'a str,
                    entity: &'b str,
                    filter: &'c $crate::store::MessageFilter
                ) -> $crate::store::MessagePage
            }
        }
    };
    (@each $own:tt $route:tt $($method:ident $signature:tt)+) => {
        $($crate::__forward_unless_own!($method $own $route $signature);)+
    };
}

/// Forwards a method unless it is in the list of the wrapper's own.
///
/// A macro can compare a name only with one that it spells out. Without its line here, a method is
/// still forwarded, and a wrapper that also writes it does not compile.
#[doc(hidden)]
#[macro_export]
macro_rules! __forward_unless_own {
    (health [health $($own:tt)*] $($rest:tt)*) => {};
    (purge [purge $($own:tt)*] $($rest:tt)*) => {};
    (identity [identity $($own:tt)*] $($rest:tt)*) => {};
    (claim [claim $($own:tt)*] $($rest:tt)*) => {};
    (renew [renew $($own:tt)*] $($rest:tt)*) => {};
    (complete [complete $($own:tt)*] $($rest:tt)*) => {};
    (release [release $($own:tt)*] $($rest:tt)*) => {};
    (lookup [lookup $($own:tt)*] $($rest:tt)*) => {};
    (forget [forget $($own:tt)*] $($rest:tt)*) => {};
    (forget_if_unchanged [forget_if_unchanged $($own:tt)*] $($rest:tt)*) => {};
    (keep_for_retry [keep_for_retry $($own:tt)*] $($rest:tt)*) => {};
    (keeps_steps [keeps_steps $($own:tt)*] $($rest:tt)*) => {};
    (save_step [save_step $($own:tt)*] $($rest:tt)*) => {};
    (list_unfinished [list_unfinished $($own:tt)*] $($rest:tt)*) => {};
    (enqueue [enqueue $($own:tt)*] $($rest:tt)*) => {};
    (enqueue_in_order [enqueue_in_order $($own:tt)*] $($rest:tt)*) => {};
    (fetch [fetch $($own:tt)*] $($rest:tt)*) => {};
    (settle [settle $($own:tt)*] $($rest:tt)*) => {};
    (subscribe [subscribe $($own:tt)*] $($rest:tt)*) => {};
    (count [count $($own:tt)*] $($rest:tt)*) => {};
    (list [list $($own:tt)*] $($rest:tt)*) => {};
    (get [get $($own:tt)*] $($rest:tt)*) => {};
    (revive [revive $($own:tt)*] $($rest:tt)*) => {};
    (discard [discard $($own:tt)*] $($rest:tt)*) => {};
    (has_operator_methods [has_operator_methods $($own:tt)*] $($rest:tt)*) => {};
    (amend [amend $($own:tt)*] $($rest:tt)*) => {};
    (lane_head [lane_head $($own:tt)*] $($rest:tt)*) => {};
    (set_paused [set_paused $($own:tt)*] $($rest:tt)*) => {};
    (is_paused [is_paused $($own:tt)*] $($rest:tt)*) => {};
    (fetch_except [fetch_except $($own:tt)*] $($rest:tt)*) => {};
    (list_entity [list_entity $($own:tt)*] $($rest:tt)*) => {};
    ($method:ident [$other:ident $($own:ident)*] $route:tt $signature:tt) => {
        $crate::__forward_unless_own!($method [$($own)*] $route $signature);
    };
    ($method:ident [] $route:tt $signature:tt) => {
        $crate::__forward_method!($method $route $signature);
    };
}

/// Writes one method. Without `around` it returns the inner future, which saves a second box.
#[doc(hidden)]
#[macro_export]
macro_rules! __forward_method {
    (
        $method:ident ($trait:ident, $inner:path $(, $around:path)?)
        { ($($argument:ident: $kind:ty),*) -> $reply:ty }
    ) => {
        fn $method(&self, $($argument: $kind),*) -> $reply {
            $crate::store::$trait::$method($inner(self), $($argument),*)
        }
    };
    (
        $method:ident ($trait:ident, $inner:path $(, $around:path)?)
        { async <$($life:lifetime),*>($($argument:ident: $kind:ty),*) -> $reply:ty }
    ) => {
        fn $method<'store, $($life,)* 'call>(
            &'store self,
            $($argument: $kind),*
        ) -> $crate::store::__macro::BoxFuture<
            'call,
            ::std::result::Result<$reply, $crate::store::StoreError>,
        >
        where
            'store: 'call,
            $($life: 'call,)*
            Self: 'call,
        {
            let call = move || $crate::store::$trait::$method($inner(self), $($argument),*);
            $(let call = move || {
                let not_begun = async move { call().await };
                ::std::boxed::Box::pin($around(self, stringify!($method), not_begun))
            };)?
            call()
        }
    };
}

impl<T: Store + ?Sized> Store for Arc<T> {
    forward_store!(Store, to: Arc::as_ref);
}

impl<T: KeyStore + ?Sized> KeyStore for Arc<T> {
    forward_store!(KeyStore, to: Arc::as_ref);
}

#[cfg(feature = "queue")]
impl<T: crate::store::QueueStore + ?Sized> crate::store::QueueStore for Arc<T> {
    forward_store!(QueueStore, to: Arc::as_ref);
}
