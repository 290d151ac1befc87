//! Watches whether an operator has paused the queue.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};
use tokio_util::task::AbortOnDropHandle;

use super::reminder::Reminder;
use super::store_calls;
use crate::queue::operator::Queue;
use crate::store::StoreErrorKind;

/// Half of the 2 seconds within which a pause takes effect. The rest is for the store to answer.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct PauseWatch {
    paused: watch::Receiver<bool>,
    _checks: Option<AbortOnDropHandle<()>>,
}

impl PauseWatch {
    /// The queue counts as paused until the store has answered, so that a restart starts nothing.
    /// A store that cannot keep a pause is never asked.
    pub(super) fn start(queue: &Queue) -> Self {
        let can_pause = queue.store().has_operator_methods();
        let (sender, paused) = watch::channel(can_pause);
        let checks = can_pause.then(|| tokio::spawn(check_forever(queue.clone(), sender)));
        Self {
            paused,
            _checks: checks.map(AbortOnDropHandle::new),
        }
    }

    pub(super) fn is_paused(&self) -> bool {
        *self.paused.borrow()
    }

    /// Waits for a change, and gives the new value.
    pub(super) async fn changed(&mut self) -> bool {
        if self.paused.changed().await.is_err() {
            std::future::pending::<()>().await;
        }
        *self.paused.borrow_and_update()
    }
}

/// While checks fail, the last answer stands. Without one, nothing starts: a pause may be what
/// keeps a harmful handler from running, and a message that waits is not lost.
async fn check_forever(queue: Queue, sender: watch::Sender<bool>) {
    let name = queue.name();
    let mut last_answer = None;
    let mut reminder = Reminder::default();
    loop {
        let next_check = Instant::now() + CHECK_INTERVAL;
        match store_calls::is_paused(&queue).await {
            Ok(paused) => {
                if paused != last_answer.unwrap_or(false) {
                    let change = if paused { "paused" } else { "resumed" };
                    tracing::info!(queue = name, "the queue is {change}");
                }
                if last_answer.replace(paused) != Some(paused) {
                    sender.send_replace(paused);
                }
            }
            // Such a store has no pause to honour, and would never answer.
            Err(error) if error.kind() == StoreErrorKind::Unsupported && last_answer.is_none() => {
                tracing::error!(%error, queue = name, "this dispatcher starts, and cannot be paused");
                sender.send_replace(false);
                return;
            }
            Err(error) if reminder.is_due(Instant::now()) => {
                let problem = "could not read whether the queue is paused";
                if *sender.borrow() {
                    tracing::error!(%error, queue = name, "{problem}, so no message starts");
                } else {
                    tracing::warn!(%error, queue = name, "{problem}, so a pause would go unseen");
                }
            }
            Err(_) => {}
        }
        sleep_until(next_check).await;
    }
}
