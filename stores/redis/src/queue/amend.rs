//! An operator's changes to messages.

use std::sync::Arc;
use std::time::Duration;

use idempotency_guard::store::{Amendment, Change, StoreError};

use super::record;
use super::scripts::{AMEND, Prefix, micros};
use crate::connection::Connector;
use crate::error;

pub(super) async fn amend(
    connector: &Arc<Connector>,
    prefix: &Prefix,
    amendments: &[Amendment],
) -> Result<Vec<bool>, StoreError> {
    let mut call = prefix.call(&AMEND);
    for amendment in amendments {
        let (change, retention) = name_of(&amendment.change)?;
        call.arg(record::id_text(amendment.id))
            .arg(record::state_code(amendment.expected_state)?)
            .arg(&amendment.expected_history[..])
            .arg(change)
            .arg(micros(retention))
            .arg(&amendment.history[..]);
    }
    let letters: Vec<u8> = connector.run(&call).await?;
    if letters.len() != amendments.len() {
        return Err(error::unexpected_reply());
    }
    for (letter, amendment) in letters.iter().zip(amendments) {
        if *letter == b'C' {
            record::log_skipped(&record::unreadable(&record::id_text(amendment.id)));
        }
    }
    Ok(letters.into_iter().map(|letter| letter == b'A').collect())
}

/// The name that `amend.lua` has for `change`, and the retention that goes with it.
fn name_of(change: &Change) -> Result<(&'static str, Duration), StoreError> {
    match change {
        Change::Revive => Ok(("revive", Duration::ZERO)),
        Change::Discard => Ok(("discard", Duration::ZERO)),
        // The record keeps its lane, and no handler commits with this store.
        Change::Replay { .. } => Ok(("replay", Duration::ZERO)),
        Change::RunNow => Ok(("run_now", Duration::ZERO)),
        Change::Cancel { retention } => Ok(("cancel", *retention)),
        Change::Reclaim => Ok(("reclaim", Duration::ZERO)),
        Change::Erase => Ok(("erase", Duration::ZERO)),
        _ => Err(record::refused(
            "this release of the store does not know the change",
        )),
    }
}
