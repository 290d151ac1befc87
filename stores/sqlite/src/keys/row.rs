//! How a key's row is kept in the table `keys`.
//!
//! The first release may share the file. Its statements overwrite every column that it knows, and
//! would leave any other column stale. So a key's history is kept in those columns:
//!
//! - `recovered` holds the flags below. That release writes 0 or 1, and reads it only in its own
//!   rows.
//! - `response` holds the steps of an unfinished key. That release refuses a row that has both a
//!   lease and a response, so it never runs such a request from the start.

use bytes::Bytes;
use idempotency_guard::store::rules::Time;
use idempotency_guard::store::rules::key::{
    self as rules, Action, Content, Earlier, KeyRow, KeyWrite, Phase,
};
use idempotency_guard::store::{Claim, Fingerprint, OwnerToken, StoreKey, WriteOutcome};

use crate::error::{Failure, Result};
use crate::session::{Session, Tables};
use crate::value::{Cells, Parameter};

const RECOVERED: u8 = 1;
const RETRIED: u8 = 2;
/// The attempt in `owner` no longer holds the key.
const GIVEN_UP: u8 = 4;
const HAS_STEPS: u8 = 8;
const ALL_FLAGS: u8 = RECOVERED | RETRIED | GIVEN_UP | HAS_STEPS;

/// Whether a read loads the content, which may be large.
pub(super) enum Load<'a> {
    Always,
    For(&'a Fingerprint),
    Never,
}

impl<S: Session + ?Sized> Tables<'_, S> {
    /// Reads a row and its content. An expired one is absent, even if it is damaged.
    pub(super) async fn read_key(
        &mut self,
        key: &StoreKey,
        load: Load<'_>,
    ) -> Result<(Option<KeyRow>, Bytes)> {
        let wanted = match load {
            Load::Always => Parameter::Null,
            Load::For(fingerprint) => Parameter::Blob(fingerprint.as_bytes()),
            Load::Never => Parameter::Integer(0),
        };
        let parameters = [Parameter::Blob(key.digest()), wanted];
        let found = self.session.run(&self.sql.keys.read, &parameters).await?;
        match found {
            Some(mut cells) if self.now < cells.time(4)? => {
                let content = cells.take_blob(6)?.unwrap_or_default();
                Ok((Some(decode(&cells)?), content))
            }
            _ => Ok((None, Bytes::new())),
        }
    }

    pub(crate) async fn write_as_owner(
        &mut self,
        claim: &Claim,
        action: &Action,
    ) -> Result<WriteOutcome> {
        let (row, _) = self.read_key(&claim.key, Load::Never).await?;
        let (write, outcome) = rules::write(row.as_ref(), claim, action, self.now);
        self.write_key(&claim.key, write).await?;
        Ok(outcome)
    }

    pub(super) async fn write_key(&mut self, key: &StoreKey, write: KeyWrite<'_>) -> Result<()> {
        match write {
            KeyWrite::None => Ok(()),
            KeyWrite::Put(row, content) => self.put_key(key, &row, content).await,
            KeyWrite::Delete => {
                let digest = [Parameter::Blob(key.digest())];
                self.session.run(&self.sql.keys.delete, &digest).await?;
                Ok(())
            }
        }
    }

    async fn put_key(&mut self, key: &StoreKey, row: &KeyRow, content: Content<'_>) -> Result<()> {
        let mut parameters = encode(key, row).to_vec();
        let stored = match content {
            Content::Keep => {
                let sql = &self.sql.keys.put_keeping_content;
                self.session.run(sql, &parameters).await?;
                return Ok(());
            }
            Content::Clear => None,
            Content::Response(response) => Some(response.clone()),
            // SQL's `||` joins text, and in a UTF-16 database it would drop an odd last byte.
            Content::AddStep(_) => {
                let (_, steps) = self.read_key(key, Load::Always).await?;
                Some(content.applied_to(steps))
            }
        };
        parameters.push(Parameter::Text(key.prefix()));
        parameters.push(Parameter::or_null(stored.as_deref().map(Parameter::Blob)));
        self.session.run(&self.sql.keys.put, &parameters).await?;
        Ok(())
    }
}

fn decode(cells: &Cells) -> Result<KeyRow> {
    let flags: u8 = cells.get(2)?;
    if flags & !ALL_FLAGS != 0 {
        let problem = "a key has a flag that this release does not know";
        return Err(Failure::corrupt(problem));
    }
    let earlier = Earlier {
        recovered: flags & RECOVERED != 0,
        retried: flags & RETRIED != 0,
        has_steps: flags & HAS_STEPS != 0,
    };
    let phase = match cells.get::<Option<i64>>(3)? {
        None => Phase::Completed,
        Some(_) if flags & GIVEN_UP != 0 => Phase::GivenUp(earlier),
        Some(lease_until) => Phase::Held {
            lease_ends: Time::from_micros(lease_until),
            earlier,
        },
    };
    let has_content: bool = cells.get(5)?;
    let needs_content = phase == Phase::Completed || earlier.has_steps;
    if has_content != needs_content {
        let problem = "a key's response or steps do not agree with its state";
        return Err(Failure::corrupt(problem));
    }
    Ok(KeyRow {
        fingerprint: cells.get::<[u8; 32]>(0)?.into(),
        owner: cells.get::<Option<[u8; 16]>>(1)?.map(OwnerToken::from),
        phase,
        expires_at: cells.time(4)?,
    })
}

/// The first six parameters of both statements that put a row.
fn encode<'a>(key: &'a StoreKey, row: &'a KeyRow) -> [Parameter<'a>; 6] {
    let (flags, lease_until) = match row.phase {
        Phase::Held {
            lease_ends,
            earlier,
        } => (flags_of(earlier), Parameter::time(lease_ends)),
        // The lease ends at the epoch, so that it stays over if the clock is set back.
        Phase::GivenUp(earlier) => (flags_of(earlier) | GIVEN_UP, Parameter::time(Time::START)),
        Phase::Completed => (0, Parameter::Null),
    };
    let owner = row.owner.as_ref();
    [
        Parameter::Blob(key.digest()),
        Parameter::Blob(row.fingerprint.as_bytes()),
        Parameter::or_null(owner.map(|owner| Parameter::Blob(owner.as_bytes()))),
        Parameter::Integer(flags.into()),
        lease_until,
        Parameter::time(row.expires_at),
    ]
}

fn flags_of(earlier: Earlier) -> u8 {
    let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
    flag(earlier.recovered, RECOVERED)
        | flag(earlier.retried, RETRIED)
        | flag(earlier.has_steps, HAS_STEPS)
}
