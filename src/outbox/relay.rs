//! The relay: a dispatcher whose one handler is a publisher.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::event::DEFAULT_QUEUE;
use super::publisher::{PublishError, PublishErrorKind, Publisher};
use crate::ConfigError;
use crate::config::MAX_DURATION;
use crate::queue::telemetry::OUTBOX;
use crate::queue::{
    Delivery, DispatchOptions, Dispatcher, Handle, Handler, HandlerError, Queue, describe,
};
use crate::store::{QueueStore, async_trait};

/// A stored name: attempts are recorded under it.
const HANDLER: &str = "publish";

/// The sending side of an outbox. It is cheap to clone.
///
/// ```
/// use idempotency_guard::ConfigError;
/// use idempotency_guard::outbox::{Outbox, Publisher};
/// use idempotency_guard::store::QueueStore;
///
/// async fn relay(store: impl QueueStore, publisher: impl Publisher) -> Result<(), ConfigError> {
///     let outbox = Outbox::builder(store, publisher).build()?;
///     let running = outbox.relay().start();
///     // When the process shuts down:
///     running.drain().await;
///     Ok(())
/// }
/// ```
///
/// A process that only enqueues events needs none: the store's `enqueue_in` is enough.
#[derive(Clone, Debug)]
pub struct Outbox {
    queue: Queue,
    relay: Dispatcher,
}

impl Outbox {
    /// Starts on an outbox that sends the events in `store` to `publisher`.
    pub fn builder(store: impl QueueStore, publisher: impl Publisher) -> OutboxBuilder {
        OutboxBuilder {
            store: Arc::new(store),
            name: DEFAULT_QUEUE.to_owned(),
            dispatch: DispatchOptions::default(),
            handler: PublishHandler {
                publisher: Box::new(publisher),
                timeout: Duration::from_secs(30),
                outage_delay: Duration::from_secs(1),
                in_outage: AtomicBool::new(false),
            },
        }
    }

    /// The relay. Nothing is published until one is [started](Dispatcher::start), in this process
    /// or another.
    pub fn relay(&self) -> Dispatcher {
        self.relay.clone()
    }

    /// The outbox's messages, for the operator API and page.
    pub fn queue(&self) -> Queue {
        self.queue.clone()
    }
}

/// The options of an [`Outbox`].
#[must_use]
pub struct OutboxBuilder {
    store: Arc<dyn QueueStore>,
    name: String,
    dispatch: DispatchOptions,
    handler: PublishHandler,
}

impl OutboxBuilder {
    /// Tells this outbox from others in the store. Default: `outbox`. Its events must
    /// [name](super::Event::queue_name) it.
    pub fn queue_name(self, name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..self
        }
    }

    /// How the relay fetches, retries and keeps events. Default: [`DispatchOptions::new`], with
    /// sent events kept for 7 days. [`publish_timeout`](Self::publish_timeout) takes the place of
    /// the handler timeout, and setting that one logs a warning.
    pub fn dispatch(self, dispatch: DispatchOptions) -> Self {
        Self { dispatch, ..self }
    }

    /// How long one publish may take before it is dropped and counted as an outage. Default: 30
    /// seconds.
    ///
    /// If it is too short for a large message, that message is sent again and again.
    pub fn publish_timeout(mut self, publish_timeout: Duration) -> Self {
        self.handler.timeout = publish_timeout;
        self
    }

    /// How long each of the relay's slots waits after finding the receiver unavailable. Default: 1
    /// second.
    ///
    /// Publishing resumes up to this long after an outage ends, and a drain can wait as long.
    pub fn outage_delay(mut self, outage_delay: Duration) -> Self {
        self.handler.outage_delay = outage_delay;
        self
    }

    /// Checks the options.
    ///
    /// # Errors
    /// If one is out of range.
    pub fn build(self) -> Result<Outbox, ConfigError> {
        ConfigError::check_duration("publish_timeout", self.handler.timeout)?;
        ConfigError::check_duration("outage_delay", self.handler.outage_delay)?;
        let queue = Queue::shared(self.store, "queue_name", &self.name)?;
        // The first release accepted the option here, so it cannot be refused.
        if self.dispatch.handler_timeout.is_some() {
            tracing::warn!(
                queue = queue.name(),
                "`handler_timeout` has no effect on an outbox; set `publish_timeout`"
            );
        }
        // A handler's timeout uses up a try, which a silent broker must not.
        let handler = Handler::from_object(HANDLER, Arc::new(self.handler)).timeout(MAX_DURATION);
        Ok(Outbox {
            relay: Dispatcher::in_role(&OUTBOX, queue.clone(), vec![handler], self.dispatch)?,
            queue,
        })
    }
}

impl fmt::Debug for OutboxBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OutboxBuilder")
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

struct PublishHandler {
    publisher: Box<dyn Publisher>,
    timeout: Duration,
    outage_delay: Duration,
    /// Keeps the log to one line at each end of an outage.
    in_outage: AtomicBool,
}

#[async_trait]
impl Handle for PublishHandler {
    async fn handle(&self, delivery: Delivery) -> Result<(), HandlerError> {
        let answer = tokio::time::timeout(self.timeout, self.publisher.publish(&delivery)).await;
        let answer = answer.unwrap_or_else(|_| {
            let problem = format!("no answer within {:?}", self.timeout);
            Err(PublishError::unavailable(problem))
        });
        let Err(error) = answer else {
            let was_in_outage = self.in_outage.swap(false, Ordering::Relaxed);
            if was_in_outage {
                tracing::info!("the outbox is publishing again");
            }
            return Ok(());
        };
        match error.kind {
            PublishErrorKind::Refused => Err(error.into()),
            PublishErrorKind::Permanent => Err(HandlerError::permanent(error)),
            PublishErrorKind::Unavailable { retry_after } => {
                let was_in_outage = self.in_outage.swap(true, Ordering::Relaxed);
                if !was_in_outage {
                    tracing::warn!(
                        error = describe(&error),
                        "the outbox cannot publish; its events will wait"
                    );
                }
                // Waiting here keeps the slot taken, which makes an outage cost the store a few
                // writes a second, whatever the backlog.
                tokio::time::sleep(self.outage_delay).await;
                let remaining = retry_after.saturating_sub(self.outage_delay);
                Err(HandlerError::postpone(remaining, error))
            }
        }
    }
}
