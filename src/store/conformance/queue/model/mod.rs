//! Random calls, each checked against the rules.

mod compare;
mod dispatching;
mod expected;
mod operating;

use self::expected::ExpectedQueue;
use super::fixture::*;
use crate::store::conformance::model::{Calls, ModelClock};
use crate::store::conformance::seed::Run;

const STEPS: usize = 500;
/// The entity and the tenant of each lane.
const LANES: [(&str, Option<&str>); 3] = [("0", Some("a")), ("1", Some("b")), ("2", None)];
const TENANTS: [&str; 2] = ["a", "b"];

pub(super) async fn random_calls_agree_with_the_model(store: SharedQueueStore) {
    check(store, Calls::Required).await;
}

pub(in crate::store::conformance) async fn every_method_agrees_with_the_rules(
    store: SharedQueueStore,
) {
    check(store, Calls::All).await;
}

async fn check(store: SharedQueueStore, calls: Calls) {
    let mut model = Model {
        queue: TestQueue::new(store),
        expected: ExpectedQueue::default(),
        calls,
        clock: ModelClock::new(),
        run: Run::start(),
        is_paused: false,
    };
    let choices = match calls {
        Calls::Required => 20,
        Calls::All => 30,
    };
    model.enqueue().await;
    for step in 1..=STEPS {
        match model.run.rng.u8(..choices) {
            0..3 => model.enqueue().await,
            3..9 => model.fetch(&[]).await,
            9..17 => model.settle().await,
            17..20 => model.change_dead_letter().await,
            20..26 => model.amend().await,
            26..28 => model.fetch_except().await,
            28 => model.enqueue_in_order().await,
            _ => model.set_paused().await,
        }
        if step % 50 == 0 {
            model.compare_listings().await;
        }
    }
    model.run.pass();
}

/// A store's queue, beside what it should hold.
struct Model {
    queue: TestQueue,
    expected: ExpectedQueue,
    calls: Calls,
    clock: ModelClock,
    run: Run,
    is_paused: bool,
}

impl Model {
    /// Mostly a message in `state`, since few calls on any other change anything.
    fn pick(&mut self, state: MessageState) -> usize {
        let messages = &self.expected.messages;
        let likely: Vec<_> = (0..messages.len())
            .filter(|index| messages[*index].state() == Some(state))
            .collect();
        let chosen = self.run.rng.choice(likely);
        chosen
            .filter(|_| !self.run.one_in(5))
            .unwrap_or_else(|| self.run.rng.usize(..messages.len()))
    }

    fn id(&self, index: usize) -> MessageId {
        self.expected.messages[index].new.id
    }
}
