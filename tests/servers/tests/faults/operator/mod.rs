//! An operator who acts through the JSON API while the faults go on, and who leaves no message
//! unhandled in the end.

mod confirming;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use fastrand::Rng;
use tokio::task::JoinHandle;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::admin_api::{AdminApi, Message, Reply};
use crate::clients::Clients;

const REST: Duration = Duration::from_millis(40);
/// Long enough for each dispatcher to read the pause twice.
const PAUSE: Duration = Duration::from_millis(2500);
const BETWEEN_PAUSES: Duration = Duration::from_secs(10);
/// How many more turns in a round an action gets until it has taken effect.
const EXTRA_TURNS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Action {
    Pause,
    Resume,
    RunNow,
    Retry,
    RetryDead,
    Replay,
    ReplayEntity,
    Cancel,
    ReplayCancelled,
    Search,
    LookUp,
    Rerun,
    Discard,
    Erase,
    Forget,
}

impl Action {
    const ALL: [Self; 15] = [
        Self::Pause,
        Self::Resume,
        Self::RunNow,
        Self::Retry,
        Self::RetryDead,
        Self::Replay,
        Self::ReplayEntity,
        Self::Cancel,
        Self::ReplayCancelled,
        Self::Search,
        Self::LookUp,
        Self::Rerun,
        Self::Discard,
        Self::Erase,
        Self::Forget,
    ];
}

/// How many actions of each kind are known to have taken effect.
#[derive(Default)]
pub(crate) struct Tally(Mutex<BTreeMap<Action, u64>>);

impl Tally {
    fn add(&self, action: Action) {
        *self.0.lock().unwrap().entry(action).or_default() += 1;
    }

    pub(crate) fn missing(&self) -> Vec<Action> {
        let counts = self.0.lock().unwrap();
        let is_missing = |action: &Action| !counts.contains_key(action);
        Action::ALL.into_iter().filter(is_missing).collect()
    }

    pub(crate) fn summary(&self) -> String {
        format!("{:?}", self.0.lock().unwrap())
    }
}

/// An operator at work.
pub(crate) struct Shift {
    ending: CancellationToken,
    task: JoinHandle<Operator>,
}

impl Shift {
    /// Leaves the queue running, and no message cancelled.
    pub(crate) async fn end(self) -> Operator {
        self.ending.cancel();
        self.task.await.unwrap()
    }
}

pub(crate) struct Operator {
    api: AdminApi,
    clients: Arc<Clients>,
    tally: Arc<Tally>,
    random: Rng,
    paused: bool,
    /// When the queue is next to be paused or resumed.
    switch_at: Instant,
    /// Whether the last resume lost a reply, and so may yet end the next pause.
    resume_in_doubt: bool,
    cancelled: Vec<Message>,
    /// The number of operations at which each action that reads the whole queue is next allowed.
    next_scan: BTreeMap<Action, u64>,
}

impl Operator {
    pub(crate) fn new(
        api: AdminApi,
        clients: Arc<Clients>,
        tally: Arc<Tally>,
        random: Rng,
    ) -> Self {
        Self {
            api,
            clients,
            tally,
            random,
            paused: false,
            switch_at: Instant::now() + PAUSE,
            resume_in_doubt: false,
            cancelled: Vec::new(),
            next_scan: BTreeMap::new(),
        }
    }

    pub(crate) fn start(mut self) -> Shift {
        let ending = CancellationToken::new();
        let has_ended = ending.clone();
        let task = tokio::spawn(async move {
            let mut round = Vec::new();
            while !has_ended.is_cancelled() {
                if round.is_empty() {
                    round = Action::ALL.to_vec();
                    // Several actions compete for the few dead letters.
                    round.extend(self.tally.missing().repeat(EXTRA_TURNS));
                    self.random.shuffle(&mut round);
                }
                self.act(round.pop().unwrap()).await;
                sleep(REST).await;
            }
            self.resume().await;
            self.replay_cancelled().await;
            self
        });
        Shift { ending, task }
    }

    /// Starts whatever has failed again, and never returns.
    pub(crate) async fn keep_mending(&mut self) {
        loop {
            self.run_now().await;
            self.api.change("retry-dead").await;
            sleep(REST).await;
        }
    }

    async fn act(&mut self, action: Action) {
        let may_switch = self.switch_at <= Instant::now();
        match action {
            Action::Pause if may_switch && !self.paused => self.pause().await,
            Action::Resume if may_switch && self.paused => self.resume().await,
            Action::RunNow if !self.paused => self.run_now().await,
            Action::Pause | Action::Resume | Action::RunNow => {}
            Action::Retry => self.change_one(action, "state=dead", "retry").await,
            Action::RetryDead => self.retry_dead().await,
            Action::Replay => {
                let filters = "state=processed&type=fragile";
                self.change_one(action, filters, "replay").await;
            }
            Action::ReplayEntity => self.replay_entity().await,
            Action::Cancel => self.cancel().await,
            Action::ReplayCancelled => self.replay_cancelled().await,
            Action::Search => self.search().await,
            Action::LookUp => self.look_up().await,
            Action::Rerun => self.rerun().await,
            Action::Discard => self.discard().await,
            Action::Erase => self.erase().await,
            Action::Forget => self.forget().await,
        }
    }

    async fn pause(&mut self) {
        self.api.insist("pause").await;
        if !self.resume_in_doubt {
            self.api.note("paused");
        }
        self.tally.add(Action::Pause);
        self.paused = true;
        self.switch_at = Instant::now() + PAUSE;
    }

    async fn resume(&mut self) {
        if !self.paused {
            return;
        }
        self.api.note("resuming");
        let (_, any_lost) = self.api.insist("resume").await;
        self.resume_in_doubt = any_lost;
        self.tally.add(Action::Resume);
        self.paused = false;
        self.switch_at = Instant::now() + BETWEEN_PAUSES;
    }

    async fn run_now(&mut self) {
        let filters = "state=pending&type=fragile&error=tomorrow";
        let Some(page) = self.api.list(filters).await else {
            return;
        };
        for message in page.messages {
            let path = format!("messages/{}/run-now", message.id);
            self.change(Action::RunNow, &path).await;
        }
    }

    async fn retry_dead(&mut self) {
        // The list notes the successes that the retries must skip.
        self.api.list("state=dead").await;
        let handler = self.random.choice(["apply", "notify"]).unwrap();
        let path = format!("retry-dead?handler={handler}&error=gave+up");
        self.change(Action::RetryDead, &path).await;
    }

    /// Prefers an entity with a cancelled message, which the replay must leave alone.
    async fn replay_entity(&mut self) {
        let entity = match (self.cancelled.last(), self.clients.latest_event()) {
            (Some(message), _) => message.entity.clone(),
            (None, Some(event)) => entity_of(&event).to_owned(),
            (None, None) => return,
        };
        if !self.may_scan(Action::ReplayEntity) {
            return;
        }
        self.api.list(&format!("entity={entity}")).await;
        let path = format!("replay?entity={entity}");
        self.change(Action::ReplayEntity, &path).await;
    }

    async fn cancel(&mut self) {
        let choices = ["state=dead", "state=pending", "state=pending&type=fragile"];
        let filters = self.random.choice(choices).unwrap();
        let Some(message) = self.pick(filters).await else {
            return;
        };
        let event = &message.event_id;
        self.api.note(&format!("cancelling {event}"));
        let path = format!("messages/{}/cancel", message.id);
        let (reply, any_lost) = self.api.insist(&path).await;
        // A refusal may come from a second try of a change that the first try made.
        if matches!(reply, Reply::Done(_)) || self.api.detail(&message).await["cancelled"] == true {
            self.api.note(&format!("cancelled {event}"));
            self.tally.add(Action::Cancel);
            self.cancelled.push(message);
        } else if !any_lost {
            self.api.note(&format!("not-cancelled {event}"));
        }
    }

    async fn replay_cancelled(&mut self) {
        for message in std::mem::take(&mut self.cancelled) {
            self.api.note(&format!("replaying {}", message.event_id));
            let path = format!("messages/{}/replay", message.id);
            let (reply, any_lost) = self.api.insist(&path).await;
            if let Reply::Done(_) = reply {
                self.tally.add(Action::ReplayCancelled);
            }
            // A try whose reply was lost may still be on its way.
            if !any_lost {
                self.api.note(&format!("replayed {}", message.event_id));
            }
        }
    }

    async fn search(&mut self) {
        let Some(event) = self.clients.latest_event() else {
            return;
        };
        if !self.may_scan(Action::Search) {
            return;
        }
        let first_page = format!("entity={}&eventId={event}", entity_of(&event));
        let mut filters = first_page.clone();
        while let Some(page) = self.api.list(&filters).await {
            match (&page.messages[..], page.next) {
                ([found], _) if found.event_id == event => return self.tally.add(Action::Search),
                ([], Some(next)) => filters = format!("{first_page}&before={next}"),
                _ => return self.api.note(&format!("search-missed {event}")),
            }
        }
    }

    async fn look_up(&mut self) {
        let Some(key) = self.clients.latest_key() else {
            return;
        };
        let state = match self.api.look_up(&key).await {
            Reply::Done(found) => found["state"].as_str().unwrap().to_owned(),
            Reply::Refused => "unknown".to_owned(),
            Reply::Lost => return,
        };
        self.api.note(&format!("looked-up {key} {state}"));
        self.tally.add(Action::LookUp);
    }

    /// No store has an index on labels. Such searches get rarer as the queue grows, so that their
    /// total cost stays in proportion to the run.
    fn may_scan(&mut self, action: Action) -> bool {
        let operations = self.clients.operations();
        let next = self.next_scan.entry(action).or_default();
        let is_due = *next <= operations;
        if is_due {
            *next = operations + operations / 10;
        }
        is_due
    }

    async fn pick(&mut self, filters: &str) -> Option<Message> {
        let mut page = self.api.list(&format!("{filters}&limit=10")).await?;
        page.messages.retain(|message| !message.cancelled);
        self.random.choice(page.messages)
    }

    async fn change_one(&mut self, action: Action, filters: &str, verb: &str) {
        if let Some(message) = self.pick(filters).await {
            let path = format!("messages/{}/{verb}", message.id);
            self.change(action, &path).await;
        }
    }

    /// Tries once, and counts the action if the answer says that it changed a message.
    async fn change(&mut self, action: Action, path: &str) {
        let Reply::Done(answer) = self.api.change(path).await else {
            return;
        };
        let has_changed = |member: &&str| answer[member].as_u64().is_some_and(|count| count > 0);
        if ["scheduled", "retried", "replayed"].iter().any(has_changed) {
            self.tally.add(action);
        }
    }
}

fn entity_of(event: &str) -> &str {
    crate::webhooks::entity_and_number(event).0
}
