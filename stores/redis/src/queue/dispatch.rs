//! What a dispatcher asks for: leasing and settling.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use idempotency_guard::store::{Fetch, Next, Settlement, StoreError, StoredMessage, WriteOutcome};

use super::record::{self, Extent, RawMessage};
use super::scripts::{FETCH, MAX_PER_SCRIPT, Prefix, SETTLE, add_repeat_token, micros};
use crate::connection::Connector;
use crate::error;

/// How long a message that cannot be read is left alone before a fetch tries it again.
const UNREADABLE_PAUSE: Duration = Duration::from_secs(60);

/// Redis serves nobody else while a script copies payloads, so a fetch stops at the message that
/// reaches this.
const MAX_FETCH_BYTES: usize = 4 << 20;

pub(super) async fn fetch(
    connector: &Arc<Connector>,
    prefix: &Prefix,
    fetch: &Fetch,
    except: &[String],
) -> Result<Vec<StoredMessage>, StoreError> {
    // The script would count a tenant twice if it were named twice.
    let except: BTreeSet<_> = except.iter().collect();
    let started = Instant::now();
    loop {
        let mut call = prefix.call(&FETCH);
        call.arg(&fetch.owner.as_bytes()[..])
            .arg(micros(fetch.lease))
            .arg(fetch.limit.min(MAX_PER_SCRIPT))
            .arg(fetch.max_bytes.min(MAX_FETCH_BYTES))
            .arg(fetch.tenant.as_deref().unwrap_or(""))
            .arg(micros(UNREADABLE_PAUSE));
        add_repeat_token(&mut call, connector.timeout());
        call.arg(&except);
        let (skipped, leased): (Vec<String>, Vec<RawMessage>) = connector.run(&call).await?;
        let idle = skipped.is_empty() && leased.is_empty();
        let messages = record::decode_readable(&skipped, leased, Extent::Whole);
        // Each round postpones the messages that it could not read, so the next one reaches those
        // behind them.
        if idle || !messages.is_empty() || started.elapsed() >= connector.timeout() {
            return Ok(messages);
        }
    }
}

/// Applies at most [`MAX_PER_SCRIPT`] settlements.
pub(super) async fn settle(
    connector: &Arc<Connector>,
    prefix: &Prefix,
    settlements: &[Settlement],
) -> Result<Vec<WriteOutcome>, StoreError> {
    let mut call = prefix.call(&SETTLE);
    for settlement in settlements {
        let (action, duration) = action_of(settlement.next)?;
        call.arg(record::id_text(settlement.id))
            .arg(&settlement.owner.as_bytes()[..])
            .arg(action)
            .arg(micros(duration));
        match &settlement.progress {
            Some(progress) => call.arg(progress.attempts).arg(&progress.history[..]),
            None => call.arg("").arg(""),
        };
    }
    let letters: Vec<u8> = connector.run(&call).await?;
    if letters.len() != settlements.len() {
        return Err(error::unexpected_reply());
    }
    let outcome = |(letter, settlement): (u8, &Settlement)| match letter {
        b'A' => WriteOutcome::Applied,
        b'C' => {
            record::log_skipped(&record::unreadable(&record::id_text(settlement.id)));
            WriteOutcome::Lost
        }
        _ => WriteOutcome::Lost,
    };
    Ok(letters.into_iter().zip(settlements).map(outcome).collect())
}

/// The name that `settle.lua` has for `next`, and the duration that goes with it.
fn action_of(next: Next) -> Result<(&'static str, Duration), StoreError> {
    match next {
        Next::Renew { lease } => Ok(("renew", lease)),
        Next::Retry { delay } => Ok(("retry", delay)),
        Next::Processed { retention } => Ok(("processed", retention)),
        Next::Dead { hold_lane: true } => Ok(("hold", Duration::ZERO)),
        Next::Dead { hold_lane: false } => Ok(("dead", Duration::ZERO)),
        _ => Err(record::refused(
            "this release of the store does not know the settlement",
        )),
    }
}
