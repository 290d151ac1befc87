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
        self.until_answered(Method::POST, &path).await
    }

    pub(crate) async fn is_cancelled(&mut self, message: &Message) -> bool {
        let path = format!("{QUEUE}/messages/{}", message.id);
        match self.until_answered(Method::GET, &path).await {
            (Reply::Done(detail), _) => detail["cancelled"] == true,
            _ => {
                self.clients.report_unexpected(format!("{path} is gone"));
                false
            }
        }
    }

    async fn until_answered(&mut self, method: Method, path: &str) -> (Reply, bool) {
        let started = Instant::now();
        let mut any_lost = false;
        loop {
            match self.call(method.clone(), path, String::new()).await {
                Reply::Lost => any_lost = true,
                reply => return (reply, any_lost),
            }
            assert!(started.elapsed() < PATIENCE, "{path} was never answered");
            sleep(Duration::from_millis(20)).await;
        }
    }

    async fn call(&mut self, method: Method, path: &str, body: String) -> Reply {
        let port = self.ports[self.random.usize(..self.ports.len())];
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
