//! The operator's way to the JSON API, and to the journal.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::{Method, Request};
use fastrand::Rng;
use serde::Deserialize;
use serde_json::{Value, json};
use test_support::PATIENCE;
use tokio::time::{sleep, timeout};

use crate::clients::{Clients, send};
use crate::cluster::Cluster;
use crate::journal::Journal;

const QUEUE: &str = "/admin/api/queues/inbox";
const RETRY_DELAY: Duration = Duration::from_millis(20);

pub(crate) enum Reply {
    Done(Value),
    /// The message is in the wrong state, or there is no such key.
    Refused,
    /// The server or its store failed, so a change may or may not have been made.
    Lost,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Message {
    pub(crate) id: String,
    pub(crate) event_id: String,
    pub(crate) entity: String,
    pub(crate) cancelled: bool,
    state: String,
    failing_handler: Option<String>,
}

#[derive(Deserialize)]
pub(crate) struct Page {
    pub(crate) messages: Vec<Message>,
    pub(crate) next: Option<String>,
}

pub(crate) struct AdminApi {
    ports: Vec<u16>,
    journal: Arc<Journal>,
    clients: Arc<Clients>,
    random: Rng,
}

impl AdminApi {
    pub(crate) fn new(cluster: &Cluster, clients: Arc<Clients>, random: Rng) -> Self {
        Self {
            ports: cluster.ports(),
            journal: cluster.journal.clone(),
            clients,
            random,
        }
    }

    /// The same servers, for a call that is made at the same time.
    pub(crate) fn another(&mut self) -> Self {
        Self {
            ports: self.ports.clone(),
            journal: self.journal.clone(),
            clients: self.clients.clone(),
            random: self.random.fork(),
        }
    }

    pub(crate) fn note(&self, line: &str) {
        self.journal.note(line);
    }

    pub(crate) async fn change(&mut self, path: &str) -> Reply {
        let path = format!("{QUEUE}/{path}");
        self.call(Method::POST, &path, String::new()).await
    }

    pub(crate) async fn look_up(&mut self, key: &str) -> Reply {
        let body = json!({"key": key}).to_string();
        self.call(Method::POST, "/admin/api/keys/lookup", body)
            .await
    }

    /// Notes each success that the page shows to be recorded.
    pub(crate) async fn list(&mut self, filters: &str) -> Option<Page> {
        let path = format!("{QUEUE}/messages?{filters}");
        let Reply::Done(page) = self.call(Method::GET, &path, String::new()).await else {
            return None;
        };
        let page: Page = serde_json::from_value(page).unwrap();
        for message in &page.messages {
            let is_done = message.state == "processed" && !message.cancelled;
            if is_done || message.failing_handler.as_deref() == Some("notify") {
                self.note(&format!("succeeded {} apply", message.event_id));
            }
            if is_done {
                self.note(&format!("succeeded {} notify", message.event_id));
            }
        }
        Some(page)
    }

    /// Repeats a change until it is answered. Also says whether any reply was lost.
    pub(crate) async fn insist(&mut self, path: &str) -> (Reply, bool) {
        let path = format!("{QUEUE}/{path}");
        self.until_answered(Method::POST, &path, "").await
    }

    /// Gives `None` if the preview was refused or lost.
    pub(crate) async fn preview(&mut self, path: &str, query: &str) -> Option<Value> {
        match self.change(&format!("{path}?preview=true&{query}")).await {
            Reply::Done(preview) => Some(preview),
            Reply::Refused | Reply::Lost => None,
        }
    }

    /// A confirmation is safe to repeat, so this does until it is answered.
    pub(crate) async fn confirm(&mut self, path: &str, preview: &Value) -> Reply {
        let path = format!("{QUEUE}/{path}?confirm=true");
        let body = preview.to_string();
        self.until_answered(Method::POST, &path, &body).await.0
    }

    /// Confirms that the key is to be forgotten as a lookup has `shown` it.
    pub(crate) async fn forget(&mut self, key: &str, shown: &Value) -> Reply {
        let body = json!({"key": key, "preview": shown["preview"]}).to_string();
        let path = "/admin/api/keys/forget";
        self.until_answered(Method::POST, path, &body).await.0
    }

    /// Makes a payment as a client would, and gives the name of the run that answered.
    pub(crate) async fn pay(&mut self, key: &str) -> String {
        let started = Instant::now();
        loop {
            let request = Request::post("/pay").header("idempotency-key", key);
            let paying = send(self.pick_port(), request.body(key.to_owned()).unwrap());
            if let Ok(Ok((201, run))) = timeout(PATIENCE, paying).await {
                return run;
            }
            assert!(started.elapsed() < PATIENCE, "{key} was never answered");
            sleep(RETRY_DELAY).await;
        }
    }

    pub(crate) async fn detail(&mut self, message: &Message) -> Value {
        let path = format!("{QUEUE}/messages/{}", message.id);
        match self.until_answered(Method::GET, &path, "").await {
            (Reply::Done(detail), _) => detail,
            _ => {
                self.clients.report_unexpected(format!("{path} is gone"));
                Value::Null
            }
        }
    }

    fn pick_port(&mut self) -> u16 {
        self.ports[self.random.usize(..self.ports.len())]
    }

    async fn until_answered(&mut self, method: Method, path: &str, body: &str) -> (Reply, bool) {
        let started = Instant::now();
        let mut any_lost = false;
        loop {
            match self.call(method.clone(), path, body.to_owned()).await {
                Reply::Lost => any_lost = true,
                reply => return (reply, any_lost),
            }
            assert!(started.elapsed() < PATIENCE, "{path} was never answered");
            sleep(RETRY_DELAY).await;
        }
    }

    async fn call(&mut self, method: Method, path: &str, body: String) -> Reply {
        let port = self.pick_port();
        let request = Request::builder().method(method).uri(path).body(body);
        let Ok(Ok((status, body))) = timeout(PATIENCE, send(port, request.unwrap())).await else {
            return Reply::Lost;
        };
        match status {
            200 => Reply::Done(serde_json::from_str(&body).unwrap()),
            404 if body.contains("unknown-key") => Reply::Refused,
            409 => Reply::Refused,
            503 => Reply::Lost,
            _ => {
                let answer = format!("{path}: {status} {body}");
                self.clients.report_unexpected(answer);
                Reply::Lost
            }
        }
    }
}
