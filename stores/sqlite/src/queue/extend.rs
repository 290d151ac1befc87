//! Extends the leases of messages that cannot be settled, because another connection holds the
//! write lock.

use std::time::Duration;

use idempotency_guard::store::rules::Time;
use idempotency_guard::store::rules::message::Stage;
use idempotency_guard::store::{Next, Settlement, WriteOutcome};

use super::read::find_to_settle;
use crate::db::Db;
use crate::error::Result;
use crate::extensions::Extension;
use crate::time::clock;

/// How long a finished message's lease is kept, to give its dispatcher time to settle again.
const GRACE: Duration = Duration::from_secs(10);

/// Extends the leases. That is all that a plain renewal asks, so it is `Applied`, and its handler
/// is not cancelled.
pub(super) fn extend(
    db: &Db<'_>,
    queue: &str,
    settlements: &[Settlement],
) -> Result<Vec<WriteOutcome>> {
    let mut old_ends = Vec::new();
    let mut extensions = Vec::new();
    for Settlement {
        id, owner, next, ..
    } in settlements
    {
        let stage = find_to_settle(db, queue, *id)?.map(|(_, row)| row.stage);
        let owned = stage.filter(|stage| stage.is_owned_by(*owner));
        let Some(Stage::Running { lease_ends, .. }) = owned else {
            old_ends.push(None);
            continue;
        };
        let old_end = lease_ends.max(db.extensions.until(*owner, id.as_bytes())?);
        old_ends.push(Some(old_end));
        let term = match next {
            // The transaction that holds the lock may be a fetch that is taking this lease over.
            Next::Renew { .. } if old_end <= db.now => continue,
            Next::Renew { lease } => *lease,
            _ => GRACE,
        };
        extensions.push(Extension {
            owner: *owner,
            subject: id.as_bytes(),
            until: db.now.after(term),
        });
    }
    db.extensions.extend(&extensions, db.now)?;

    // A takeover starts after the old lease ends, so it is sure to see an extension that was
    // visible before then.
    let visible = clock();
    let outcome =
        |(settlement, old_end): (&Settlement, Option<Time>)| match (old_end, settlement.next) {
            (None, _) => WriteOutcome::Lost,
            (Some(end), Next::Renew { .. }) if end > visible && settlement.progress.is_none() => {
                WriteOutcome::Applied
            }
            _ => WriteOutcome::Busy,
        };
    Ok(settlements.iter().zip(old_ends).map(outcome).collect())
}
