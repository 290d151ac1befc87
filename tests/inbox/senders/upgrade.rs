//! Events whose id the second release made otherwise, on a store that it has used or still uses.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use idempotency_guard::inbox::{Field, Inbox, Linear};
use idempotency_guard::store::{
    EnqueueOutcome, Fetch, Labels, MessageFilter, MessageId, NewMessage, Next, QueueStore,
    Settlement, Store, StoreError, StoreErrorKind, StoredMessage, async_trait,
};
use idempotency_guard::{MemoryStore, forward_store};
use serde_json::json;

use super::presets::{Checks, SECRET, preset};
use crate::support::{App, Reply, hex_hmac, now, request, send};

/// Two events to which the second release gave one id.
struct Pair {
    preset: &'static str,
    earlier_id: &'static str,
    tenant: Option<&'static str>,
    /// Each is also the payload that is stored.
    bodies: [String; 2],
}

fn mails() -> Pair {
    Pair {
        preset: "mailgun",
        earlier_id: "m:r",
        tenant: None,
        bodies: [1, 2].map(|n| format!("token=t&Message-Id=m&recipient=r&subject={n}")),
    }
}

fn receipts() -> Pair {
    let receipt = |member| {
        let status = json!({"id": "m", "status": "read", "recipient_participant_user_id": member});
        let change = json!({"field": "messages", "value": {"statuses": [status]}});
        json!({"entry": [{"id": "B1", "changes": [change]}]}).to_string()
    };
    Pair {
        preset: "meta",
        earlier_id: "m:read",
        tenant: Some("B1"),
        bodies: ["PT.1", "PT.2"].map(receipt),
    }
}

fn pairs() -> [Pair; 4] {
    let contract = |payment| {
        let item = json!({
            "pspReference": "card", "originalReference": payment,
            "eventCode": "RECURRING_CONTRACT", "success": "true",
        });
        item.to_string()
    };
    let contracts = Pair {
        preset: "adyen",
        earlier_id: "card:RECURRING_CONTRACT:true",
        tenant: None,
        bodies: ["P1", "P2"].map(contract),
    };
    let failures = Pair {
        preset: "twilio",
        earlier_id: "SM1:failed",
        tenant: None,
        bodies: [1, 2].map(|n| format!("MessageSid=SM1&MessageStatus=failed&ErrorCode={n}")),
    };
    [mails(), receipts(), contracts, failures]
}

/// A message as the second release makes it.
fn earlier_message(
    preset: &str,
    event_id: &str,
    tenant: Option<&str>,
    payload: &str,
) -> NewMessage {
    let tenant = tenant.map(str::to_owned);
    let labels = Labels::new(preset.into(), "type".into(), event_id.into(), tenant, None);
    NewMessage::new("inbox", labels, Bytes::new(), payload.to_owned().into())
}

impl Pair {
    fn app(&self) -> App {
        App::new(preset(self.preset, Checks::Off))
    }

    fn earlier(&self, which: usize) -> NewMessage {
        earlier_message(
            self.preset,
            self.earlier_id,
            self.tenant,
            &self.bodies[which],
        )
    }

    /// Returns how many messages are then stored.
    async fn deliver(&self, app: &App, which: usize) -> usize {
        let reply = app.post(self.preset, &[], &self.bodies[which]).await;
        assert_eq!(reply.status, 200, "{reply:?}");
        app.count().await
    }
}

#[tokio::test]
async fn what_the_second_release_stored_stops_its_own_redelivery_and_no_other_event() {
    for pair in pairs() {
        let app = pair.app();
        app.store.enqueue(pair.earlier(0)).await.unwrap();
        for (which, stored) in [(0, 1), (1, 2), (1, 2), (0, 2)] {
            assert_eq!(pair.deliver(&app, which).await, stored, "{}", pair.preset);
        }
    }
}

#[tokio::test]
async fn the_second_release_finds_what_this_one_stored() {
    for pair in pairs() {
        let app = pair.app();
        pair.deliver(&app, 0).await;
        let redelivery = app.store.enqueue(pair.earlier(0)).await.unwrap();
        assert_eq!(redelivery, EnqueueOutcome::Duplicate, "{}", pair.preset);
    }
}

/// Makes a dead letter of the only message, and returns its id.
async fn kill(app: &App) -> MessageId {
    let fetch = Fetch::new("inbox", Duration::from_secs(60), 1);
    let id = app.store.fetch(&fetch).await.unwrap()[0].id;
    let death = Settlement::new(id, fetch.owner, Next::Dead { hold_lane: false }, None);
    app.store.settle("inbox", &[death]).await.unwrap();
    id
}

#[tokio::test]
async fn a_dead_letter_is_revived_only_by_its_own_event_and_its_place_may_fall_free() {
    let pair = mails();
    let app = pair.app();
    pair.deliver(&app, 0).await;
    let first = kill(&app).await;
    assert_eq!(pair.deliver(&app, 1).await, 2);
    assert!(app.store.discard("inbox", first).await.unwrap());
    assert_eq!(pair.deliver(&app, 1).await, 1);
}

#[tokio::test]
async fn an_erased_event_stops_its_redelivery_unless_the_second_release_stored_it() {
    for (by_earlier_release, stored) in [(false, 1), (true, 2)] {
        let pair = mails();
        let app = pair.app();
        if by_earlier_release {
            app.store.enqueue(pair.earlier(0)).await.unwrap();
        } else {
            pair.deliver(&app, 0).await;
        }
        assert!(app.inbox.queue().erase(kill(&app).await).await.unwrap());
        assert_eq!(pair.deliver(&app, 0).await, stored);
        assert_eq!(pair.deliver(&app, 1).await, stored + 1);
    }
}

#[tokio::test]
async fn a_linear_event_is_found_under_its_header_unless_the_rule_is_the_users_own() {
    let body = json!({"type": "Issue", "webhookTimestamp": now() * 1000}).to_string();
    let signature = hex_hmac(SECRET, &body);
    let headers = [("Linear-Signature", &*signature), ("Linear-Delivery", "d1")];
    let linear = Linear::new(SECRET).unwrap();
    for (provider, stored) in [(linear.clone(), 1), (linear.event_id(Field::none()), 2)] {
        let app = App::new(provider);
        let earlier = earlier_message("linear", "d1", None, &body);
        app.store.enqueue(earlier).await.unwrap();
        assert_eq!(app.post("linear", &headers, &body).await.status, 200);
        assert_eq!(app.count().await, stored);
    }
}

#[tokio::test]
async fn a_slack_event_is_found_under_the_tenant_that_the_second_release_gave_it() {
    let shared = json!({
        "event_id": "e", "type": "t", "team_id": "TGUEST", "authorizations": [{"team_id": "THOST"}],
    });
    let organisation =
        json!({"trigger_id": "e", "type": "t", "team": null, "enterprise": {"id": "E1"}});
    for (event, tenant) in [(shared, Some("TGUEST")), (organisation, None)] {
        let pair = Pair {
            preset: "slack",
            earlier_id: "e",
            tenant,
            bodies: [event.to_string(), String::new()],
        };
        let app = pair.app();
        app.store.enqueue(pair.earlier(0)).await.unwrap();
        assert_eq!(pair.deliver(&app, 0).await, 1);

        let app = pair.app();
        pair.deliver(&app, 0).await;
        let redelivery = app.store.enqueue(pair.earlier(0)).await.unwrap();
        assert_eq!(redelivery, EnqueueOutcome::Duplicate);
    }
}

#[tokio::test]
async fn a_cloudevent_is_found_under_the_quotes_that_the_second_release_kept() {
    let app = App::new(preset("cloudevents", Checks::Off));
    let earlier = earlier_message("cloudevents", r#"/shop:"1""#, None, "{}");
    app.store.enqueue(earlier).await.unwrap();
    let headers = [
        ("ce-source", "/shop"),
        ("ce-id", r#""1""#),
        ("ce-type", "t"),
    ];
    assert_eq!(app.post("cloudevents", &headers, "{}").await.status, 200);
}

/// A store in which another instance gets in between a read and an enqueue.
#[derive(Default)]
struct Overtaken {
    inner: MemoryStore,
    rival: Mutex<Option<NewMessage>>,
    fails_reads: bool,
}

#[async_trait]
impl Store for Overtaken {
    forward_store!(Store, to: Self::inner);
}

#[async_trait]
impl QueueStore for Overtaken {
    forward_store!(QueueStore, to: Self::inner, except: [enqueue, enqueue_in_order, get]);

    async fn enqueue(&self, message: NewMessage) -> Result<EnqueueOutcome, StoreError> {
        let rival = self.rival.lock().unwrap().take();
        if let Some(rival) = rival {
            self.inner.enqueue(rival).await?;
        }
        self.inner.enqueue(message).await
    }

    async fn get(&self, queue: &str, id: MessageId) -> Result<Option<StoredMessage>, StoreError> {
        if self.fails_reads {
            return Err(StoreError::new(StoreErrorKind::Unavailable, "down"));
        }
        self.inner.get(queue, id).await
    }
}

impl Overtaken {
    fn inner(&self) -> &MemoryStore {
        &self.inner
    }

    /// Posts the pair's first event, and returns the reply and how many messages are stored.
    async fn receive(self, pair: &Pair) -> (Reply, usize) {
        let store = Arc::new(self);
        let inbox = Inbox::builder(store.clone()).provider(preset(pair.preset, Checks::Off));
        let path = format!("/webhooks/{}", pair.preset);
        let post = request("POST", &path, &[], pair.bodies[0].clone());
        let reply = send(&inbox.build().unwrap().router(), post).await;
        let page = store.list("inbox", &MessageFilter::new()).await.unwrap();
        (reply, page.messages.len())
    }
}

#[tokio::test]
async fn an_event_that_loses_the_race_for_its_earlier_id_is_kept_unless_it_lost_to_itself() {
    // A mail comes alone, and a receipt in a batch.
    for pair in [mails(), receipts()] {
        for (rival, expected) in [(0, 1), (1, 2)] {
            let store = Overtaken {
                rival: Mutex::new(Some(pair.earlier(rival))),
                ..Overtaken::default()
            };
            let (reply, stored) = store.receive(&pair).await;
            assert_eq!(stored, expected, "{}", pair.preset);
            assert_eq!(reply.json()["wasDuplicate"], rival == 0);
        }
    }
}

#[tokio::test]
async fn a_read_that_fails_has_the_sender_try_again() {
    for pair in [mails(), receipts()] {
        let store = Overtaken {
            fails_reads: true,
            ..Overtaken::default()
        };
        let (reply, stored) = store.receive(&pair).await;
        assert_eq!((reply.status.as_u16(), stored), (503, 0));
    }
}

#[tokio::test]
async fn the_events_of_one_batch_that_share_an_earlier_id_keep_their_order() {
    let members = ["PT.1", "PT.2", "PT.1", "PT.3"];
    let statuses = members.map(|who| json!({"id": "m", "status": "read", "member": who}));
    let change = json!({"field": "messages", "value": {"statuses": statuses}});
    let body = json!({"entry": [{"id": "B1", "changes": [change]}]}).to_string();
    let app = receipts().app();
    for counts in [[3, 1], [0, 4]] {
        let reply = app.post("meta", &[], &body).await.json();
        assert_eq!([&reply["accepted"], &reply["duplicates"]], counts);
    }
    for (message, member) in app.messages().await.iter().zip(["PT.1", "PT.2", "PT.3"]) {
        assert!(String::from_utf8_lossy(&message.payload).contains(member));
    }
}
