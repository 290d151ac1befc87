//! Random calls, each checked against the rules.

use super::super::model::{Calls, ModelClock};
use super::super::seed::Run;
use super::*;
use crate::store::rules::key::{self as rules, Action, KeyRow, KeyWrite};

const STEPS: usize = 600;
const KEYS: usize = 3;

pub(super) async fn random_calls_agree_with_the_model(store: Keys) {
    check(store, Calls::Required).await;
}

pub(in crate::store::conformance) async fn every_method_agrees_with_the_rules(store: Keys) {
    check(store, Calls::All).await;
}

async fn check(store: Keys, calls: Calls) {
    let mut run = Run::start();
    let mut models = [(); KEYS].map(|()| Model::new(store.clone(), calls));
    for step in 0..STEPS {
        let key = run.rng.usize(..KEYS);
        let model = &mut models[key];
        let attempt = model.pick_attempt(&mut run);
        let asked = Claim {
            lease: if run.one_in(2) { SHORT } else { LONG },
            ..model.attempts[attempt].clone()
        };
        let call = model.pick_call(&mut run);
        run.note(format_args!(
            "{call:?} key {key} as attempt {attempt}, lease {:?}",
            asked.lease
        ));
        model.call(call, &asked, format!("{step};").into()).await;
        model.compare_record().await;
    }
    run.pass();
}

#[derive(Clone, Copy, Debug)]
enum Call {
    Claim,
    Renew,
    Complete,
    Release,
    Forget,
    KeepForRetry,
    SaveStep,
    ListUnfinished,
    /// Remembers the record, as an operator who is shown it does.
    Show,
    ForgetIfUnchanged,
}

/// One key as the rules would have it, and the few attempts that compete for it.
struct Model {
    store: Keys,
    calls: Calls,
    clock: ModelClock,
    attempts: Vec<Claim>,
    row: Option<KeyRow>,
    content: Bytes,
    shown: Option<KeyRecord>,
}

impl Model {
    fn new(store: Keys, calls: Calls) -> Self {
        // With a prefix of its own, the key is the only one that a listing may find.
        let first = Claim {
            key: StoreKey::new(format!("{}:", unique()), None, "model"),
            ..fresh()
        };
        let brief = Claim {
            retention: SHORT,
            ..retry(&first)
        };
        Self {
            store,
            calls,
            clock: ModelClock::new(),
            attempts: vec![
                retry(&first),
                cautious(&first),
                other_request(&first),
                brief,
                first,
            ],
            row: None,
            content: Bytes::new(),
            shown: None,
        }
    }

    /// Prefers the owner, since few of anyone else's writes change anything.
    fn pick_attempt(&self, run: &mut Run) -> usize {
        let owner = self.row.and_then(|row| row.owner);
        let is_owner = |attempt: &Claim| Some(attempt.owner) == owner;
        let index = self.attempts.iter().position(is_owner);
        index
            .filter(|_| run.one_in(2))
            .unwrap_or_else(|| run.rng.usize(..self.attempts.len()))
    }

    fn pick_call(&self, run: &mut Run) -> Call {
        let choices = match self.calls {
            Calls::Required => 40,
            Calls::All => 69,
        };
        match run.rng.u8(..choices) {
            0..19 => Call::Claim,
            19..25 => Call::Renew,
            25..28 => Call::Complete,
            28..36 => Call::Release,
            36..40 => Call::Forget,
            40..48 => Call::KeepForRetry,
            48..56 => Call::SaveStep,
            56..62 => Call::Show,
            62..68 => Call::ForgetIfUnchanged,
            _ => Call::ListUnfinished,
        }
    }

    /// Makes a call on both the store and the model, and compares their answers.
    async fn call(&mut self, call: Call, asked: &Claim, content: Bytes) {
        match call {
            Call::Claim => self.claim(asked).await,
            Call::Renew => self.write(asked, Action::Renew).await,
            Call::Complete => self.write(asked, Action::Complete(content)).await,
            Call::Release => self.write(asked, Action::Release).await,
            Call::KeepForRetry => self.write(asked, Action::KeepForRetry).await,
            Call::SaveStep => self.write(asked, Action::SaveStep(content)).await,
            Call::Forget => {
                let forgotten = self.store.forget(&asked.key).await.unwrap();
                assert_eq!(forgotten, self.record().is_some());
                self.apply(KeyWrite::Delete, asked).await;
            }
            Call::ListUnfinished => self.compare_listing().await,
            Call::Show => self.shown = self.record(),
            Call::ForgetIfUnchanged => self.forget_if_unchanged(asked).await,
        }
    }

    async fn forget_if_unchanged(&mut self, asked: &Claim) {
        let Some(shown) = &self.shown else { return };
        let write = rules::forget_if_unchanged(self.record().as_ref(), shown);
        let forgotten = self.store.forget_if_unchanged(&asked.key, shown).await;
        assert_eq!(forgotten.unwrap(), matches!(write, KeyWrite::Delete));
        self.apply(write, asked).await;
    }

    async fn claim(&mut self, asked: &Claim) {
        let (write, verdict) = rules::claim(self.row.as_ref(), asked, self.clock.now());
        let expected = verdict.outcome(self.content.clone());
        let mut outcome = claim(&self.store, asked).await;
        // The lookup that follows compares the time that is left.
        if let (
            Completed { expires_in, .. },
            Completed {
                expires_in: left, ..
            },
        ) = (&mut outcome, &expected)
        {
            *expires_in = *left;
        }
        assert_eq!(outcome, expected);
        self.apply(write, asked).await;
    }

    async fn write(&mut self, asked: &Claim, action: Action) {
        let store = &self.store;
        let outcome = when_unlocked(|| match action.clone() {
            Action::Renew => store.renew(asked),
            Action::Complete(response) | Action::CompleteInTransaction(response) => {
                store.complete(asked, response)
            }
            Action::Release => store.release(asked),
            Action::KeepForRetry => store.keep_for_retry(asked),
            Action::SaveStep(step) => store.save_step(asked, step),
        });
        let (write, expected) = rules::write(self.row.as_ref(), asked, &action, self.clock.now());
        assert_eq!(outcome.await, expected);
        self.apply(write, asked).await;
    }

    async fn apply(&mut self, write: KeyWrite<'_>, asked: &Claim) {
        match write {
            KeyWrite::None => {}
            KeyWrite::Put(row, content) => {
                self.row = Some(row);
                self.content = content.applied_to(self.content.clone());
                if asked.lease == SHORT || asked.retention == SHORT {
                    self.clock.lapse().await;
                }
            }
            KeyWrite::Delete => {
                self.row = None;
                self.content = Bytes::new();
            }
        }
    }

    fn key(&self) -> &StoreKey {
        &self.attempts[0].key
    }

    fn record(&self) -> Option<KeyRecord> {
        self.row?.describe(self.content.clone(), self.clock.now())
    }

    async fn compare_record(&self) {
        let found = self.store.lookup(self.key()).await.unwrap();
        let expected = self.record();
        assert_eq!(found.is_some(), expected.is_some(), "{found:?}");
        let (Some(found), Some(expected)) = (found, expected) else {
            return;
        };
        assert_eq!(found.state, expected.state);
        assert_eq!(found.fingerprint, expected.fingerprint);
        assert_eq!(found.response, expected.response);
        if self.calls == Calls::All {
            assert_eq!(found.owner, expected.owner);
            assert_eq!(found.steps, expected.steps);
            assert_about(found.expires_in, expected.expires_in);
        }
    }

    async fn compare_listing(&self) {
        // An expired key may be listed or not.
        let Some(record) = self.record() else { return };
        let listed = list_unfinished(&self.store, self.key().prefix()).await;
        assert!(listed.iter().all(|key| key == self.key()), "{listed:?}");
        assert_eq!(listed.is_empty(), record.state == KeyState::Completed);
    }
}
