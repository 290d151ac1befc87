//! The actions that can lose or repeat work. The operator previews each, and confirms it twice.

use std::time::Duration;

use serde_json::Value;
use tokio::time::sleep;

use super::{Action, Operator};
use crate::admin_api::Reply;

/// Long enough for more messages to die, or for a replayed one to be processed again.
const HESITATION: Duration = Duration::from_millis(100);
/// The messages that have one handler, and never become dead letters.
const STURDY: &str = "state=processed&type=changed";

impl Operator {
    pub(super) async fn rerun(&mut self) {
        let Some(message) = self.pick(STURDY).await else {
            return;
        };
        let path = format!("messages/{}/replay", message.id);
        let Some(preview) = self.api.preview(&path, "rerun=apply").await else {
            return;
        };
        self.api.note(&format!("rerunning {}", message.event_id));
        if self.confirm_twice(&path, &preview, "replayed").await {
            self.api.note(&format!("reran {}", message.event_id));
            self.tally.add(Action::Rerun);
        }
    }

    pub(super) async fn discard(&mut self) {
        let filters = "error=gave+up";
        let Some(preview) = self.api.preview("discard-dead", filters).await else {
            return;
        };
        if preview["discarded"] == 0 {
            return;
        }
        // A message that the confirmation may take stays dead until then, so it is in this list.
        let dead = format!("state=dead&{filters}&limit=200");
        let listed = self.api.list(&dead).await;
        let Some(page) = listed.filter(|page| page.next.is_none()) else {
            return;
        };
        for message in page.messages {
            self.api.note(&format!("discarding {}", message.event_id));
        }
        sleep(HESITATION).await;
        if self
            .confirm_twice("discard-dead", &preview, "discarded")
            .await
        {
            self.tally.add(Action::Discard);
        }
    }

    pub(super) async fn erase(&mut self) {
        let Some(message) = self.pick(STURDY).await else {
            return;
        };
        let path = format!("messages/{}/erase", message.id);
        let Some(preview) = self.api.preview(&path, "").await else {
            return;
        };
        if !self.confirm_twice(&path, &preview, "erased").await {
            return;
        }
        self.tally.add(Action::Erase);
        let detail = self.api.detail(&message).await;
        if detail["erased"] != true || detail["payload"]["size"] != 0 {
            self.api.note(&format!("not-erased {}", message.event_id));
        }
    }

    /// Forgets a payment of the operator's own, and then repeats that confirmation while the
    /// payment is made again. The new payment was never shown, so it must stay.
    pub(super) async fn forget(&mut self) {
        let key = format!("forgotten-{}", self.random.u64(..));
        self.api.pay(&key).await;
        let Reply::Done(shown) = self.api.look_up(&key).await else {
            return;
        };
        if shown["state"] != "completed" {
            return;
        }
        let shown_run = self.api.pay(&key).await;
        if let Reply::Refused = self.api.forget(&key, &shown).await {
            return;
        }
        self.tally.add(Action::Forget);

        let mut client = self.api.another();
        let (new_run, _) = tokio::join!(client.pay(&key), self.api.forget(&key, &shown));
        self.api.forget(&key, &shown).await;
        // An owner whose reply was lost may have saved the shown run again.
        if new_run != shown_run
            && let Reply::Refused = self.api.look_up(&key).await
        {
            self.api.note(&format!("forgot-unshown {key}"));
        }
    }

    /// Says whether the confirmation changed a message. If so, its repeat must answer the same.
    async fn confirm_twice(&mut self, path: &str, preview: &Value, counted_as: &str) -> bool {
        let count = |reply| match reply {
            Reply::Done(answer) => answer[counted_as].as_u64().unwrap(),
            Reply::Refused | Reply::Lost => 0,
        };
        let first = count(self.api.confirm(path, preview).await);
        if first == 0 {
            return false;
        }
        sleep(HESITATION).await;
        let second = count(self.api.confirm(path, preview).await);
        if second != first {
            let answers = format!("{path}: {first} {counted_as}, and then {second}");
            self.clients.report_unexpected(answers);
        }
        true
    }
}
