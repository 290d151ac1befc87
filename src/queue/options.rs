//! A dispatcher's settings.

use std::time::Duration;

use super::names::{check_label, check_name};
use super::retry::RetryPolicy;
use crate::ConfigError;
use crate::store::Cleanup;

pub(super) const DEFAULT_HANDLER_TIMEOUT: Duration = Duration::from_secs(300);

/// How a dispatcher fetches, runs and keeps messages. The builder that takes these checks them.
///
/// ```
/// use idempotency_guard::queue::{DispatchOptions, RetryPolicy};
///
/// let options = DispatchOptions::new()
///     .concurrency(32)
///     .retry(RetryPolicy::new().max_retries(10));
/// ```
///
/// No option turns ordering on or off: a message is ordered if it was stored with an entity.
#[derive(Clone, Debug)]
#[must_use]
pub struct DispatchOptions {
    pub(super) batch_size: usize,
    pub(super) concurrency: usize,
    pub(super) max_per_tenant: Option<usize>,
    pub(super) max_held_bytes: usize,
    pub(super) lease: Duration,
    pub(super) poll_interval: Duration,
    pub(crate) handler_timeout: Option<Duration>,
    pub(super) retry: RetryPolicy,
    pub(super) dead_letters_hold_order: bool,
    pub(super) retention: Option<Duration>,
    pub(super) payload_retention: Option<Duration>,
    pub(super) cleanup: Cleanup,
    pub(super) instance_id: String,
    pub(super) tenant: Option<String>,
    pub(super) gauge_interval: Duration,
}

impl Default for DispatchOptions {
    fn default() -> Self {
        Self {
            batch_size: 50,
            concurrency: 10,
            max_per_tenant: None,
            max_held_bytes: 64 << 20,
            lease: Duration::from_secs(30),
            poll_interval: Duration::from_secs(1),
            handler_timeout: None,
            retry: RetryPolicy::default(),
            dead_letters_hold_order: false,
            retention: None,
            payload_retention: None,
            cleanup: Cleanup::default(),
            instance_id: default_instance_id(),
            tenant: None,
            gauge_interval: Duration::from_secs(10),
        }
    }
}

impl DispatchOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most messages in one fetch, up to 10,000. Default: 50.
    ///
    /// A dispatcher fetches ahead only as far as its handlers' recent pace warrants, so slow ones
    /// get smaller batches. After a crash, whatever it held waits for its lease to run out.
    pub fn batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    /// The most handlers running at once, up to 100,000. Default: 10. Mind the size of any pool
    /// that they share.
    pub fn concurrency(self, concurrency: usize) -> Self {
        Self {
            concurrency,
            ..self
        }
    }

    /// The most messages of one tenant running at once. Default: no limit, so one tenant's backlog
    /// makes all the others wait.
    ///
    /// Other tenants' messages are fetched past that backlog, and up to 20,000 backlogs take turns.
    /// Keep the limit well below the
    /// [`concurrency`](Self::concurrency), and know that a tenant gets no more even when the rest
    /// is idle. It counts for each dispatcher, and not for messages without a tenant.
    pub fn max_per_tenant(self, max_per_tenant: usize) -> Self {
        Self {
            max_per_tenant: Some(max_per_tenant),
            ..self
        }
    }

    /// Fetching pauses once the payloads of waiting and running messages reach this size. Default:
    /// 64 MiB.
    ///
    /// One message may pass it. A small value lowers the concurrency for large messages.
    pub fn max_held_bytes(self, max_held_bytes: usize) -> Self {
        Self {
            max_held_bytes,
            ..self
        }
    }

    /// How long a dead dispatcher's messages wait for another. Default: 30 seconds.
    ///
    /// Leases are renewed, so a handler may take longer. It is cancelled if renewal fails for about
    /// this long, so with a short lease a brief stall of the store makes handlers run again.
    pub fn lease(self, lease: Duration) -> Self {
        Self { lease, ..self }
    }

    /// How often an idle dispatcher looks for other instances' messages and for expired leases.
    /// Default: 1 second.
    ///
    /// Messages stored through this process's store value, and this dispatcher's own retries, do
    /// not wait for it.
    pub fn poll_interval(self, poll_interval: Duration) -> Self {
        Self {
            poll_interval,
            ..self
        }
    }

    /// The timeout of handlers that have none of their own. Default: 5 minutes. A hung handler
    /// holds its slot and its entity for this long.
    ///
    /// An outbox has `publish_timeout` in its place, and logs a warning if this is set.
    pub fn handler_timeout(self, handler_timeout: Duration) -> Self {
        Self {
            handler_timeout: Some(handler_timeout),
            ..self
        }
    }

    /// When failed messages are tried again. Default: [`RetryPolicy::new`].
    pub fn retry(self, retry: RetryPolicy) -> Self {
        Self { retry, ..self }
    }

    /// Whether a dead letter holds back its entity's later messages until it is retried or
    /// discarded.
    ///
    /// Default: `false`, so they go on without it. With `true`, an entity stops until an operator
    /// acts.
    pub fn dead_letters_hold_order(self, dead_letters_hold_order: bool) -> Self {
        Self {
            dead_letters_hold_order,
            ..self
        }
    }

    /// How long a processed message is kept. Default: 30 days in the inbox, and 7 in the outbox.
    ///
    /// A duplicate that arrives after that is taken for a new message. Dead letters are kept until
    /// discarded.
    pub fn retention(self, retention: Duration) -> Self {
        Self {
            retention: Some(retention),
            ..self
        }
    }

    /// How long after it was stored a processed message is [erased](super::Queue::erase). Default:
    /// never, so its payload lasts for the whole [`retention`](Self::retention).
    ///
    /// An erased message still stops duplicates, but cannot be replayed, even if it is unmatched.
    /// A running dispatcher erases about once a minute, and leaves dead letters alone. One that is
    /// limited to a [`tenant`](Self::tenant) erases only that tenant's messages.
    pub fn payload_retention(self, payload_retention: Duration) -> Self {
        Self {
            payload_retention: Some(payload_retention),
            ..self
        }
    }

    /// How a running dispatcher deletes messages whose retention is over. Default:
    /// [`Cleanup::new`].
    pub fn cleanup(self, cleanup: Cleanup) -> Self {
        Self { cleanup, ..self }
    }

    /// Names this dispatcher in attempts and spans. Default: `$HOSTNAME`, if set, and a random
    /// suffix.
    ///
    /// Leases do not depend on it, so it need not be unique.
    pub fn instance_id(self, instance_id: impl Into<String>) -> Self {
        Self {
            instance_id: instance_id.into(),
            ..self
        }
    }

    /// Takes only this tenant's messages. Default: all. The rest wait for a dispatcher that takes
    /// them.
    pub fn tenant(self, tenant: impl Into<String>) -> Self {
        Self {
            tenant: Some(tenant.into()),
            ..self
        }
    }

    /// How often the backlog is counted for the gauges. Default: 10 seconds. A count may read the
    /// whole backlog.
    pub fn gauge_interval(self, gauge_interval: Duration) -> Self {
        Self {
            gauge_interval,
            ..self
        }
    }

    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        check_count("batch_size", self.batch_size, 10_000)?;
        check_count("concurrency", self.concurrency, 100_000)?;
        ConfigError::check_nonzero("max_held_bytes", self.max_held_bytes)?;
        ConfigError::check_duration("lease", self.lease)?;
        if self.lease < Duration::from_millis(20) {
            return Err(ConfigError::new(
                "lease",
                "must be at least 20 ms, to leave time for renewal",
            ));
        }
        ConfigError::check_duration("poll_interval", self.poll_interval)?;
        if let Some(handler_timeout) = self.handler_timeout {
            ConfigError::check_duration("handler_timeout", handler_timeout)?;
        }
        ConfigError::check_duration("gauge_interval", self.gauge_interval)?;
        if let Some(retention) = self.retention {
            ConfigError::check_duration("retention", retention)?;
        }
        if let Some(payload_retention) = self.payload_retention {
            ConfigError::check_duration("payload_retention", payload_retention)?;
        }
        if let Some(max_per_tenant) = self.max_per_tenant {
            check_count("max_per_tenant", max_per_tenant, 100_000)?;
        }
        if let Some(tenant) = &self.tenant {
            check_label("tenant", tenant)?;
        }
        check_name("instance_id", &self.instance_id)?;
        self.retry.validate()?;
        self.cleanup.validate()
    }
}

fn check_count(field: &'static str, value: usize, max: usize) -> Result<(), ConfigError> {
    if (1..=max).contains(&value) {
        return Ok(());
    }
    Err(ConfigError::new(
        field,
        format!("must be between 1 and {max}"),
    ))
}

fn default_instance_id() -> String {
    let suffix = format!("{:08x}", fastrand::u32(..));
    let Ok(host) = std::env::var("HOSTNAME") else {
        return suffix;
    };
    let named = format!("{host}-{suffix}");
    match check_name("instance_id", &named) {
        Ok(()) => named,
        Err(_) => suffix,
    }
}
