//! Builds the router.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::middleware::from_fn_with_state;
use http::request::Parts;

use super::access::Access;
use super::shared::AdminState;
use super::{api, confirmation, gate, page};
use crate::queue::Queue;
use crate::{ConfigError, IdempotencyLayer};

/// Builds the router for the operator API and page.
///
/// ```
/// use idempotency_guard::MemoryStore;
/// use idempotency_guard::admin::{Access, Admin};
/// use idempotency_guard::queue::Queue;
/// # fn is_operator(_: &http::request::Parts) -> bool { false }
///
/// let admin = Admin::new(|request| async move {
///     if is_operator(&request) { Access::Full } else { Access::Denied }
/// });
/// let inbox = Queue::new(MemoryStore::new(), "inbox")?;
/// let router: axum::Router = admin.queue(inbox).router("/admin")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Admin {
    state: AdminState,
    has_two_guards: bool,
}

impl Admin {
    /// Takes the function that decides what each request may do. It is asked before anything is
    /// read or changed.
    ///
    /// Whoever it admits can read every payload, of every tenant.
    pub fn new<F>(authorise: impl Fn(Parts) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Access> + Send + 'static,
    {
        let state = AdminState {
            authorise: Arc::new(move |request| Box::pin(authorise(request))),
            queues: Vec::new(),
            guard: None,
        };
        Self {
            state,
            has_two_guards: false,
        }
    }

    /// Adds a queue. The page opens on the first.
    pub fn queue(mut self, queue: Queue) -> Self {
        self.state.queues.push(queue);
        self
    }

    /// Adds a layer's keys, to look up, to forget, and to list if they stopped halfway.
    pub fn keys(mut self, layer: IdempotencyLayer) -> Self {
        self.has_two_guards |= self.state.guard.is_some();
        self.state.guard = Some(layer);
        self
    }

    /// Serves the page at `prefix`, with or without a trailing slash, and the API under it.
    ///
    /// Merge the result into the application's router. It also works nested, or behind a proxy that
    /// changes the path. With a `prefix` of `/`, axum's `nest` serves the page only at the outer
    /// path as written, so `/admin` but not `/admin/`.
    ///
    /// # Errors
    /// If there is neither a queue nor keys, two queues have one name, keys were added twice, or
    /// `prefix` is not a plain path that starts with a slash.
    pub fn router<S: Clone + Send + Sync + 'static>(
        self,
        prefix: &str,
    ) -> Result<Router<S>, ConfigError> {
        crate::route_path::check("prefix", prefix)?;
        let names: HashSet<_> = self.state.queues.iter().map(Queue::name).collect();
        let is_empty = names.is_empty() && self.state.guard.is_none();
        if is_empty || names.len() < self.state.queues.len() {
            return Err(ConfigError::new(
                "queue",
                "must be given at least once, and only once for each name",
            ));
        }
        if self.has_two_guards {
            return Err(ConfigError::new("keys", "must be given only once"));
        }
        let state = Arc::new(self.state);
        let prefix = prefix.trim_end_matches('/');
        let mut router = api::queue_routes(prefix).route(&format!("{prefix}/"), page::route());
        if !prefix.is_empty() {
            router = router.route(prefix, page::route());
        }
        let gate = from_fn_with_state(state.clone(), gate::admit);
        let body_limit = DefaultBodyLimit::max(confirmation::MAX_REQUEST_BYTES);
        let router = router.route_layer(body_limit);
        // These take no preview of messages, so they keep the usual limit.
        let router = router.merge(api::key_routes(prefix));
        Ok(router.route_layer(gate).with_state(state))
    }
}

impl fmt::Debug for Admin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Admin")
            .field("queues", &self.state.queues)
            .finish_non_exhaustive()
    }
}
