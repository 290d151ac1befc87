//! An inbox's options.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::endpoint::{Endpoint, EndpointOptions};
use super::{Inbox, Provider};
use crate::ConfigError;
use crate::body::BodyBudget;
use crate::queue::telemetry::INBOX;
use crate::queue::{DispatchOptions, Dispatcher, Handler, Queue};
use crate::store::QueueStore;

/// Gathers the providers, handlers and options of an [`Inbox`].
#[must_use]
pub struct InboxBuilder {
    store: Arc<dyn QueueStore>,
    queue_name: String,
    providers: Vec<Provider>,
    handlers: Vec<Handler>,
    dispatch: DispatchOptions,
    options: EndpointOptions,
    max_buffered_bytes: Option<usize>,
}

impl InboxBuilder {
    pub(super) fn new(store: Arc<dyn QueueStore>) -> Self {
        Self {
            store,
            queue_name: "inbox".to_owned(),
            providers: Vec::new(),
            handlers: Vec::new(),
            dispatch: DispatchOptions::new(),
            options: EndpointOptions {
                max_request_body: 25 << 20,
                max_batch_events: 10_000,
                upload_timeout: Duration::from_secs(60),
                ordered: true,
            },
            max_buffered_bytes: None,
        }
    }

    /// Adds a sender. Each needs a key of its own.
    pub fn provider(mut self, provider: impl Into<Provider>) -> Self {
        self.providers.push(provider.into());
        self
    }

    /// Adds a handler, which runs after those added before it. A message that none matches is kept
    /// as processed.
    pub fn handler(mut self, handler: Handler) -> Self {
        self.handlers.push(handler);
        self
    }

    /// How the dispatcher fetches, retries and keeps messages. Default: [`DispatchOptions::new`].
    pub fn dispatch(mut self, options: DispatchOptions) -> Self {
        self.dispatch = options;
        self
    }

    /// Whether messages with one provider, tenant and entity run one at a time, in the order
    /// stored. Default: `true`.
    ///
    /// With `false` they can overlap and overtake each other. It applies as a message is stored, so
    /// set it where webhooks are received; messages that are already stored keep their order.
    pub fn ordered(mut self, ordered: bool) -> Self {
        self.options.ordered = ordered;
        self
    }

    /// The largest body. Default: 25 MiB, which covers all that GitHub sends. A larger one gets
    /// 413.
    pub fn max_request_body(mut self, bytes: usize) -> Self {
        self.options.max_request_body = bytes;
        self
    }

    /// The most bytes of bodies that this inbox holds for all requests together. Default: 256 MiB,
    /// or twice [`max_request_body`](Self::max_request_body) if that is more. It may not be less
    /// than twice that.
    ///
    /// A body is held before its signature can be checked, so anybody can use this up. Bodies over
    /// 256 KiB share half of it, which leaves room for small ones, and uploads that stall lose their
    /// room to those that need it. The events of a batch count too. A request that finds no room
    /// gets 503 with `Retry-After`, and a sender that does not retry, such as GitHub, then needs a
    /// redelivery.
    pub fn max_buffered_bytes(mut self, bytes: usize) -> Self {
        self.max_buffered_bytes = Some(bytes);
        self
    }

    /// The most events in one request. Default: 10,000, which is more than any built-in sender puts
    /// in a batch. A larger batch gets 413, and none of it is stored.
    pub fn max_batch_events(mut self, events: usize) -> Self {
        self.options.max_batch_events = events;
        self
    }

    /// How long a request may take to send its body. Default: 60 s. A slower one gets 408.
    pub fn upload_timeout(mut self, timeout: Duration) -> Self {
        self.options.upload_timeout = timeout;
        self
    }

    /// The queue's name: 1 to 64 characters of `a-z`, `0-9`, `_` and `-`. Default: `inbox`.
    ///
    /// Inboxes with different handlers on one store need different names, or each takes the other's
    /// messages. Changing it leaves the stored messages behind, and forgets which events have been
    /// seen.
    pub fn queue_name(mut self, name: impl Into<String>) -> Self {
        self.queue_name = name.into();
        self
    }

    /// Checks everything and creates the inbox. It starts nothing and does not touch the store.
    ///
    /// # Errors
    /// If an option is invalid, there is no provider, two providers or handlers share a name, or a
    /// handler is limited to a provider that was not added.
    pub fn build(self) -> Result<Inbox, ConfigError> {
        ConfigError::check_nonzero("max_request_body", self.options.max_request_body)?;
        ConfigError::check_nonzero("max_batch_events", self.options.max_batch_events)?;
        ConfigError::check_duration("upload_timeout", self.options.upload_timeout)?;
        if self.providers.is_empty() {
            return Err(ConfigError::new(
                "provider",
                "is needed; a process that only dispatches uses `Dispatcher::new`",
            ));
        }
        let mut providers = HashMap::new();
        for provider in self.providers {
            provider.check()?;
            let key: Arc<str> = provider.key.as_str().into();
            if providers.contains_key(&key) {
                return Err(ConfigError::new(
                    "provider",
                    format!("two providers have the key `{key}`"),
                ));
            }
            providers.insert(key, Arc::new(provider));
        }
        let queue = Queue::shared(self.store, "queue_name", &self.queue_name)?;
        let endpoint = Endpoint {
            queue: queue.clone(),
            providers,
            budget: BodyBudget::new(self.max_buffered_bytes, self.options.max_request_body)?,
            options: self.options,
        };
        // A misspelt key would let every event through as processed, with its handler never run.
        for key in self.handlers.iter().flat_map(Handler::providers) {
            endpoint.check_key("handler.provider", key)?;
        }
        let dispatcher = Dispatcher::in_role(&INBOX, queue, self.handlers, self.dispatch)?;
        Ok(Inbox {
            endpoint: Arc::new(endpoint),
            dispatcher,
        })
    }
}

impl fmt::Debug for InboxBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InboxBuilder")
            .field("providers", &self.providers)
            .field("handlers", &self.handlers)
            .finish_non_exhaustive()
    }
}
