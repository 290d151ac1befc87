//! The store's clock. Stored times are microseconds since the Unix epoch.

use std::time::{SystemTime, UNIX_EPOCH};

use idempotency_guard::store::rules::Time;

pub(crate) fn clock() -> Time {
    Time::START.after(UNIX_EPOCH.elapsed().unwrap_or_default())
}

pub(crate) fn system_time(time: Time) -> SystemTime {
    let since_epoch = Time::START.until(time);
    UNIX_EPOCH.checked_add(since_epoch).unwrap_or(UNIX_EPOCH)
}
