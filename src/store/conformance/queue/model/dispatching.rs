//! The calls that an endpoint and a dispatcher make.

use super::super::fixture::*;
use super::{LANES, Model, TENANTS};
use crate::store::rules::message::{self as rules, MessageWrite, Stage};

impl Model {
    pub(super) async fn enqueue(&mut self) {
        let new = self.admit();
        self.queue.store_new(new).await;
    }

    pub(super) async fn enqueue_in_order(&mut self) {
        let count = self.run.rng.usize(1..4);
        let messages: Vec<_> = (0..count).map(|_| self.admit()).collect();
        let outcomes = self.queue.store.enqueue_in_order(&messages).await;
        assert_eq!(outcomes.unwrap(), vec![Stored; count]);
    }

    /// Makes up a message, and expects it in the store.
    fn admit(&mut self) -> NewMessage {
        let index = self.expected.messages.len();
        let (entity, tenant) = match LANES.get(self.run.rng.usize(..=LANES.len())) {
            Some((entity, tenant)) => (Some(*entity), *tenant),
            None => (None, self.pick_tenant(2)),
        };
        self.run
            .note(format_args!("enqueue {index} in {entity:?} for {tenant:?}"));
        let labels = labels(&index.to_string(), tenant, entity);
        let new = self.queue.message(labels);
        self.expected.admit(new.clone(), self.clock.now());
        new
    }

    fn pick_tenant(&mut self, one_in: u8) -> Option<&'static str> {
        let tenant = self.run.rng.choice(TENANTS);
        tenant.filter(|_| self.run.one_in(one_in))
    }

    pub(super) async fn fetch_except(&mut self) {
        let choices: [&[&str]; 4] = [&["a"], &["b"], &["b", "a"], &["nobody"]];
        let chosen = self.run.rng.choice(choices).unwrap_or_default();
        let tenants: Vec<_> = chosen.iter().map(|tenant| tenant.to_string()).collect();
        self.fetch(&tenants).await;
    }

    pub(super) async fn fetch(&mut self, except: &[String]) {
        let tenant = self.pick_tenant(5).filter(|_| except.is_empty());
        let fetch = Fetch {
            lease: if self.run.one_in(5) { SHORT } else { LONG },
            tenant: tenant.map(Into::into),
            ..self.queue.rival().request(self.run.rng.usize(1..5))
        };
        let fetched = match except {
            [] => self.queue.fetch(&fetch).await,
            _ => self.queue.store.fetch_except(&fetch, except).await.unwrap(),
        };
        self.run.note(format_args!(
            "fetch {} of {tenant:?} except {except:?} for {:?}: {:?}",
            fetch.limit,
            fetch.lease,
            names(&fetched)
        ));
        assert!(fetched.len() <= fetch.limit);
        if fetched.is_empty() {
            for index in 0..self.expected.messages.len() {
                let leased = self.leased(index, &fetch, except);
                assert!(leased.is_none(), "{index} can run");
            }
            return;
        }
        for found in &fetched {
            let index = found.labels.event_id.parse().unwrap();
            let leased = self.leased(index, &fetch, except);
            let row = leased.unwrap_or_else(|| panic!("{index} cannot run"));
            self.expected.lease(index, row);
            self.compare_whole(index, Some(found));
        }
        if fetch.lease == SHORT {
            self.clock.lapse().await;
        }
    }

    fn leased(&self, index: usize, fetch: &Fetch, except: &[String]) -> Option<rules::MessageRow> {
        let tenant = &self.expected.messages[index].new.labels.tenant;
        let is_wanted = fetch.tenant.is_none() || fetch.tenant == *tenant;
        let is_passed_over = tenant.as_ref().is_some_and(|name| except.contains(name));
        if !is_wanted || is_passed_over {
            return None;
        }
        self.expected.leased(index, fetch, self.clock.now())
    }

    pub(super) async fn settle(&mut self) {
        let index = self.pick(Running);
        let owner = match self.expected.messages[index].stage() {
            Some(Stage::Running { owner, .. }) if !self.run.one_in(6) => owner,
            _ => self.queue.owner,
        };
        let next = self.pick_next(index);
        let attempts = self.run.rng.u32(1..9);
        let progress = Progress::new(attempts, self.new_history());
        let progress = self.run.one_in(2).then_some(progress);
        let settlement = Settlement::new(self.id(index), owner, next, progress.clone());
        let (write, expected) = match self.expected.read(index) {
            Some((row, _)) => rules::settle(row, &settlement, self.clock.now()),
            None => (MessageWrite::None, Lost),
        };
        self.run
            .note(format_args!("settle {index} as {next:?}: {expected:?}"));

        let dispatcher = TestQueue {
            owner,
            ..self.queue.clone()
        };
        let outcome = dispatcher.report(settlement.id, next, progress).await;
        assert_eq!(outcome, expected);
        self.expected.apply(index, write, self.clock.now());
        self.wait_out(index).await;
        self.compare(index).await;
    }

    fn pick_next(&mut self, index: usize) -> Next {
        let has_lane = self.expected.messages[index].new.lane.is_some();
        // Without `amend`, a long retry would block its lane for the rest of the run.
        let may_wait = !has_lane || self.calls == super::Calls::All;
        match self.run.rng.u8(..12) {
            0 => RENEW,
            1 => Next::Renew { lease: SHORT },
            2 => RETRY_NOW,
            3..5 if may_wait => RETRY_LATER,
            5..7 => DIE,
            7 => DIE_HOLDING,
            8 if self.calls == super::Calls::All => Next::Processed { retention: SHORT },
            _ => DONE,
        }
    }

    pub(super) fn new_history(&mut self) -> Bytes {
        self.run.rng.u64(..).to_string().into()
    }

    /// Waits until a message that is about to be ready is so on any store's clock, and purges one
    /// that is about to expire.
    pub(super) async fn wait_out(&mut self, index: usize) {
        let Some(stage) = self.expected.messages[index].stage() else {
            return;
        };
        let soon = self.clock.now().after(SHORT);
        if stage.ready_at().is_some_and(|time| time <= soon) {
            self.clock.lapse().await;
        }
        if stage.expires_at().is_some_and(|time| time <= soon) {
            self.queue.purge_until_gone(self.id(index)).await;
            self.expected
                .apply(index, MessageWrite::Delete, self.clock.now());
        }
    }
}
