//! The keyed requests in flight in this process.
//!
//! Of identical requests, only the leader talks to the store. The others follow it, and either
//! share its outcome or take its place. The store alone decides who runs: this table only saves
//! calls and polling.

use std::collections::VecDeque;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dashmap::DashMap;
use dashmap::mapref::entry::Entry;
use foldhash::fast::SeedableRandomState;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::Instant;

use crate::digest::secret_hasher;
use crate::store::{Claim, Fingerprint, OwnerToken};

/// Why a request does not get its key. What a leader learns holds for its followers too.
#[derive(Clone)]
pub(crate) enum Outcome {
    Completed(Bytes),
    InProgress,
    WaitTimedOut,
    Abandoned,
    Mismatch,
    /// There is no room to hold the saved response.
    Overloaded,
    StoreFailed {
        fail_open: bool,
    },
}

/// A request's place among its duplicates.
pub(crate) enum Place {
    Leader(Leadership),
    Follower(Following),
    /// There is a leader, and this request may not wait for it.
    TurnedAway,
}

/// A follower's end of its place in the line.
pub(crate) struct Following {
    pub(super) news: oneshot::Receiver<Result<Leadership, Outcome>>,
    _counted: OwnedSemaphorePermit,
}

/// The table's end of a follower's place in the line.
struct Follower {
    owner: OwnerToken,
    may_wait: bool,
    news: oneshot::Sender<Result<Leadership, Outcome>>,
}

impl Follower {
    fn tell(self, outcome: &Outcome) {
        let _ = self.news.send(Err(outcome.clone()));
    }
}

/// A claim that is being kept alive.
pub(super) struct Renewal {
    pub(super) claim: Claim,
    pub(super) due: Instant,
    pub(super) until: Instant,
}

/// Renewing after a third of the lease leaves time for several more tries.
pub(super) fn next_renewal(claim: &Claim, now: Instant) -> Instant {
    now + claim.lease / 3
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct RequestId([u8; 32], Fingerprint);

impl From<&Claim> for RequestId {
    fn from(claim: &Claim) -> Self {
        Self(*claim.key.digest(), claim.fingerprint)
    }
}

impl Hash for RequestId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        // Both halves are digests already, so a few bytes of each spread as well as all of them.
        let mixed = std::array::from_fn(|index| self.0[index] ^ self.1.as_bytes()[index]);
        state.write_u64(u64::from_ne_bytes(mixed));
    }
}

/// The copies of one request.
#[derive(Default)]
struct Duplicates {
    leader: Option<OwnerToken>,
    /// Whether the leader knows the key to be in progress, here or elsewhere.
    in_progress: bool,
    /// It outlasts the leadership of an owner that steps down.
    renewal: Option<Renewal>,
    followers: VecDeque<Follower>,
}

impl Duplicates {
    fn set_leader(&mut self, leader: Option<OwnerToken>) {
        self.leader = leader;
        self.in_progress = false;
    }

    fn add_follower(&mut self, follower: Follower) {
        // Followers that left are cleared out only before the queue would grow.
        if self.followers.len() == self.followers.capacity() {
            self.followers.retain(|waiting| !waiting.news.is_closed());
            self.followers.reserve(self.followers.len());
        }
        self.followers.push_back(follower);
    }

    /// Tells the followers `outcome` if there is one, and otherwise makes the next one the leader.
    fn replace_leader(&mut self, outcome: Option<&Outcome>) -> Option<Follower> {
        if let Some(outcome) = outcome {
            for follower in self.followers.drain(..) {
                follower.tell(outcome);
            }
        }
        let next = self.followers.pop_front();
        self.set_leader(next.as_ref().map(|follower| follower.owner));
        next
    }

    /// Sends away the followers that stayed only to learn whether the key is in progress.
    fn mark_in_progress(&mut self) {
        if self.in_progress {
            return;
        }
        self.in_progress = true;
        for follower in std::mem::take(&mut self.followers) {
            if follower.may_wait {
                self.followers.push_back(follower);
            } else {
                follower.tell(&Outcome::InProgress);
            }
        }
    }
}

/// How an owner leaves the table.
#[derive(Clone, Copy)]
enum Exit<'a> {
    /// It stops leading, but its claim is still renewed.
    StepDown,
    /// It stops leading and being renewed.
    Quit,
    /// The same, and every follower gets this outcome.
    Finish(&'a Outcome),
}

pub(crate) struct InFlightRequests {
    table: DashMap<RequestId, Duplicates, SeedableRandomState>,
    waiters: Arc<Semaphore>,
}

impl InFlightRequests {
    pub(super) fn new(max_waiters: usize) -> Self {
        Self {
            table: DashMap::with_hasher(secret_hasher()),
            waiters: Arc::new(Semaphore::new(max_waiters.min(Semaphore::MAX_PERMITS))),
        }
    }

    /// Leads or follows. One that may not wait follows only until the key is known to be in
    /// progress.
    pub(crate) fn enter(self: &Arc<Self>, claim: &Claim, may_wait: bool) -> Place {
        let id = RequestId::from(claim);
        let mut duplicates = self.table.entry(id).or_default();
        if duplicates.leader.is_none() {
            duplicates.set_leader(Some(claim.owner));
            return Place::Leader(self.leadership(id, claim.owner));
        }
        if duplicates.in_progress && !may_wait {
            return Place::TurnedAway;
        }
        let Some(permit) = self.admit_waiter() else {
            return Place::TurnedAway;
        };
        let (sender, receiver) = oneshot::channel();
        duplicates.add_follower(Follower {
            owner: claim.owner,
            may_wait,
            news: sender,
        });
        Place::Follower(Following {
            news: receiver,
            _counted: permit,
        })
    }

    /// Counts one more waiting request, if there is room.
    pub(super) fn admit_waiter(&self) -> Option<OwnedSemaphorePermit> {
        self.waiters.clone().try_acquire_owned().ok()
    }

    /// Lets duplicates ask the store, while `claim` is still renewed.
    pub(crate) fn step_down(self: &Arc<Self>, claim: &Claim) {
        self.leave(claim.into(), claim.owner, Exit::StepDown);
    }

    /// Stops renewing `claim`, and lets duplicates ask the store.
    pub(super) fn evict(self: &Arc<Self>, claim: &Claim) {
        self.leave(claim.into(), claim.owner, Exit::Quit);
    }

    /// Visits every claim that is being kept alive.
    pub(super) fn for_each_renewal(&self, mut visit: impl FnMut(&mut Renewal)) {
        for mut duplicates in self.table.iter_mut() {
            if let Some(renewal) = &mut duplicates.renewal {
                visit(renewal);
            }
        }
    }

    /// Makes `claim` due for renewal again.
    pub(super) fn renew_soon(&self, claim: &Claim) {
        if let Some(mut duplicates) = self.table.get_mut(&claim.into())
            && let Some(renewal) = &mut duplicates.renewal
        {
            renewal.due = Instant::now();
        }
    }

    fn leadership(self: &Arc<Self>, id: RequestId, owner: OwnerToken) -> Leadership {
        let requests = Some(self.clone());
        Leadership {
            requests,
            id,
            owner,
        }
    }

    fn leave(self: &Arc<Self>, id: RequestId, mut owner: OwnerToken, exit: Exit<'_>) {
        // A leadership that is dropped comes back here, so it is sent with the table unlocked.
        while let Some(next) = self.remove_owner(id, owner, exit) {
            owner = next.owner;
            let Err(Ok(mut unwanted)) = next.news.send(Ok(self.leadership(id, owner))) else {
                return;
            };
            // That follower has left. Going on in this loop keeps a long line off the stack.
            unwanted.requests = None;
        }
    }

    /// Returns the follower that now leads, which has yet to be told.
    fn remove_owner(&self, id: RequestId, owner: OwnerToken, exit: Exit<'_>) -> Option<Follower> {
        let Entry::Occupied(mut entry) = self.table.entry(id) else {
            return None;
        };
        let duplicates = entry.get_mut();
        if !matches!(exit, Exit::StepDown) {
            duplicates
                .renewal
                .take_if(|renewal| renewal.claim.owner == owner);
        }
        let next = match exit {
            _ if duplicates.leader != Some(owner) => None,
            Exit::Finish(outcome) => duplicates.replace_leader(Some(outcome)),
            Exit::StepDown | Exit::Quit => duplicates.replace_leader(None),
        };
        if duplicates.leader.is_none() && duplicates.renewal.is_none() {
            entry.remove();
        }
        next
    }
}

/// The right to ask the store for one request. Dropping it passes it to the next follower.
pub(crate) struct Leadership {
    requests: Option<Arc<InFlightRequests>>,
    id: RequestId,
    owner: OwnerToken,
}

impl Leadership {
    /// Another process is running the request.
    pub(crate) fn in_progress_elsewhere(&self) {
        self.update(Duplicates::mark_in_progress);
    }

    /// This request runs, under a claim that was sent at `claimed_at` and is renewed up to `until`.
    pub(super) fn running(&self, claim: &Claim, claimed_at: Instant, until: Instant) {
        self.update(|duplicates| {
            duplicates.renewal = Some(Renewal {
                claim: claim.clone(),
                due: next_renewal(claim, claimed_at),
                until,
            });
            duplicates.mark_in_progress();
        });
    }

    /// Goes on renewing this request's claim for `more` than was planned.
    pub(super) fn renew_longer(&self, more: Duration) {
        self.update(|duplicates| {
            if let Some(renewal) = &mut duplicates.renewal
                && renewal.claim.owner == self.owner
            {
                renewal.until += more;
            }
        });
    }

    /// Gives every follower the same outcome.
    pub(super) fn finish(mut self, outcome: &Outcome) {
        self.leave(Exit::Finish(outcome));
    }

    fn update(&self, change: impl FnOnce(&mut Duplicates)) {
        if let Some(requests) = &self.requests
            && let Some(mut duplicates) = requests.table.get_mut(&self.id)
        {
            change(&mut duplicates);
        }
    }

    fn leave(&mut self, exit: Exit<'_>) {
        if let Some(requests) = self.requests.take() {
            requests.leave(self.id, self.owner, exit);
        }
    }
}

impl Drop for Leadership {
    fn drop(&mut self) {
        self.leave(Exit::Quit);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::StoreKey;

    #[test]
    fn leadership_skips_followers_that_left_and_nothing_stays_behind() {
        let requests = Arc::new(InFlightRequests::new(100_000));
        let enter = || {
            let key = StoreKey::new("", None, "k");
            let claim = Claim::new(key, [0; 32].into(), Duration::MAX, Duration::MAX);
            requests.enter(&claim, true)
        };
        let leader = enter();
        let gone: Vec<_> = (0..50_000).map(|_| enter()).collect();
        let Place::Follower(mut last) = enter() else {
            panic!("not a follower")
        };
        drop(gone);
        drop(leader);
        assert!(matches!(last.news.try_recv(), Ok(Ok(_))));
        assert!(requests.table.is_empty());
    }
}
