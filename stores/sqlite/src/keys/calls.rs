//! The calls on a key that only the store's own threads make. Each runs inside a transaction.

use std::time::Duration;

use bytes::Bytes;
use idempotency_guard::store::adapter::LARGE_RESPONSE;
use idempotency_guard::store::rules::Time;
use idempotency_guard::store::rules::key::{
    self as rules, Action, KeyRow, KeyWrite, Phase, Verdict,
};
use idempotency_guard::store::{Claim, ClaimOutcome, KeyRecord, StoreKey, WriteOutcome};

use super::row::Load;
use crate::db::Db;
use crate::error::Result;
use crate::extensions::Extension;

/// What a claim would do, and the content that its answer needs.
pub(super) fn judge(db: &Db<'_>, claim: &Claim) -> Result<(KeyWrite<'static>, Verdict, Bytes)> {
    let load = Load::For(&claim.fingerprint);
    let (mut found, content) = db.tables(async |tables| tables.read_key(&claim.key, load).await)?;
    if let Some(row) = &mut found
        && row.fingerprint == claim.fingerprint
    {
        add_extension(db, &claim.key, row, claim.lease)?;
    }
    let (write, verdict) = rules::claim(found.as_ref(), claim, db.now);
    Ok((write, verdict, content))
}

/// The verdict of [`judge`] and its content, or `None` for a response too large for a wide batch.
pub(super) fn judge_if_small(db: &Db<'_>, claim: &Claim) -> Result<Option<(Verdict, Bytes)>> {
    let (_, verdict, content) = judge(db, claim)?;
    let is_left_out = matches!(verdict, Verdict::Replay { .. }) && content.len() > LARGE_RESPONSE;
    Ok((!is_left_out).then_some((verdict, content)))
}

pub(super) fn claim(db: &Db<'_>, claim: &Claim) -> Result<ClaimOutcome> {
    let (write, verdict, content) = judge(db, claim)?;
    db.tables(async |tables| tables.write_key(&claim.key, write).await)?;
    Ok(verdict.outcome(content))
}

pub(super) fn write(db: &Db<'_>, claim: &Claim, action: &Action) -> Result<WriteOutcome> {
    db.tables(async |tables| tables.write_as_owner(claim, action).await)
}

/// Stands in for an owner's write while another connection has the write lock. It is `Busy` if the
/// write would be applied, and the lease then lasts for `time` from now.
pub(super) fn extend(
    db: &Db<'_>,
    claim: &Claim,
    action: &Action,
    time: Duration,
) -> Result<WriteOutcome> {
    let (row, _) = db.tables(async |tables| tables.read_key(&claim.key, Load::Never).await)?;
    let (_, outcome) = rules::write(row.as_ref(), claim, action, db.now);
    if outcome != WriteOutcome::Applied {
        return Ok(outcome);
    }
    let extension = Extension {
        owner: claim.owner,
        subject: claim.key.digest(),
        until: db.now.after(time),
    };
    db.extensions.extend(&[extension], db.now)?;
    Ok(WriteOutcome::Busy)
}

pub(super) fn lookup(db: &Db<'_>, key: &StoreKey) -> Result<Option<KeyRecord>> {
    let (found, content) = db.tables(async |tables| tables.read_key(key, Load::Always).await)?;
    let Some(mut row) = found else {
        return Ok(None);
    };
    add_extension(db, key, &mut row, Duration::ZERO)?;
    Ok(row.describe(content, db.now))
}

/// It reads no more than the expiry, since the rest of the row may be damaged.
pub(super) fn forget(db: &Db<'_>, key: &StoreKey) -> Result<bool> {
    let was_live = db.exists(&db.sql.keys.is_live, (key.digest(), db.now.as_micros()))?;
    db.execute(&db.sql.keys.delete, [key.digest()])?;
    Ok(was_live)
}

pub(super) fn forget_if_unchanged(db: &Db<'_>, key: &StoreKey, shown: &KeyRecord) -> Result<bool> {
    match rules::forget_if_unchanged(lookup(db, key)?.as_ref(), shown) {
        KeyWrite::Delete => forget(db, key),
        _ => Ok(false),
    }
}

/// Lets a lease that has ended in its row run on, if it was extended. `lease` is the one that a
/// takeover would start.
fn add_extension(db: &Db<'_>, key: &StoreKey, row: &mut KeyRow, lease: Duration) -> Result<()> {
    let (Phase::Held { lease_ends, .. }, Some(owner)) = (&mut row.phase, row.owner) else {
        return Ok(());
    };
    let extensions = db.extensions;
    if *lease_ends <= db.now && extensions.is_extended(owner, key.digest(), lease, db.now)? {
        *lease_ends = Time::NEVER;
    }
    Ok(())
}
