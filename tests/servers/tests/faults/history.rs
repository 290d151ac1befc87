//! The checks on a finished run.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use crate::clients::Observed;
use crate::cluster::Cluster;
use crate::operator::Action;
use crate::pauses::Pauses;
use crate::webhooks::Webhooks;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Violation {
    UnexpectedAnswer(String),
    AnswersDiffer(String, BTreeSet<String>),
    AnswerWithoutRun(String),
    RepeatNotFlaggedAsRecovery(String),
    LedgerDisagrees(String, Vec<String>),
    /// A step of this key gave two results, so it ran again after it had been saved.
    SavedStepRanAgain(String, BTreeSet<String>),
    AnswerIsNotItsSteps(String),
    /// Handlers fail on purpose, so a run without one has not tried what it should.
    NoStepResumed,
    EventNotPublished(String),
    EventPublishedWithoutCommit(String),
    WebhookNotHandled(String),
    WebhookStartedOutOfOrder(String),
    EffectRepeatedOrOutOfOrder(String),
    SucceededHandlerRanAgain(String),
    CancelledWebhookRan(String),
    SearchMissedWebhook(String),
    ConfirmedRerunNeverRan(String),
    PayloadNotErased(String),
    /// A confirmation forgot a run of this key that its lookup had not shown.
    ForgotUnshownRun(String),
    /// An operator was told that this answered key is in this state, and not that it is completed.
    LookupDisagrees(String, String),
    /// This server read that the queue was not paused, while it was.
    PauseLost(String),
    FetchedWhilePaused(String),
    /// The run has not tried what it should.
    ActionNeverTookEffect(Action),
    NoPaymentRecovered,
    NoDispatcherSeenPaused,
}

#[derive(Default)]
pub(crate) struct History {
    observed: Observed,
    shares_transactions: bool,
    /// Each payment's runs, and whether each was flagged as a recovery.
    runs: HashMap<String, Vec<(String, bool)>>,
    latest_fault: String,
    /// Runs whose save the store did not confirm at some try, and the latest fault at that time.
    unsaved: HashMap<String, String>,
    /// Runs whose save the store confirmed at some try.
    confirmed: HashSet<String>,
    /// The results that each checkout's steps gave its handler, by key and name.
    steps: HashMap<(String, String), BTreeSet<String>>,
    resumed_steps: usize,
    /// The committed runs of each order, and of each checkout's first step.
    ledger: HashMap<String, Vec<String>>,
    published: Vec<String>,
    /// The keys that an operator looked up after their answer, and the states found.
    lookups: Vec<(String, String)>,
    /// What the operator saw for itself.
    reported: Vec<Violation>,
    webhooks: Webhooks,
    pauses: Pauses,
    /// The webhooks whose effects were committed, in order.
    effects: Vec<String>,
}

impl History {
    pub(crate) fn gather(cluster: &Cluster, observed: Observed) -> Self {
        let backend = &cluster.backend;
        let effects = backend.column("SELECT event FROM effects ORDER BY position");
        let mut history = Self {
            observed,
            shares_transactions: backend.shares_transactions(),
            effects,
            ..Self::default()
        };
        for row in backend.column("SELECT order_key || ' ' || run FROM ledger") {
            let (key, run) = row.split_once(' ').unwrap();
            history
                .ledger
                .entry(key.into())
                .or_default()
                .push(run.into());
        }
        for (position, line) in cluster.journal.lines().enumerate() {
            history.read(position, &line);
        }
        history
    }

    fn read(&mut self, position: usize, line: &str) {
        let words: Vec<_> = line.split(' ').collect();
        let is_of_webhooks = self.webhooks.read(position, &words);
        let is_of_pauses = self.pauses.read(&words);
        match words[..] {
            [kind @ ("first" | "recovery"), key, run] => {
                self.runs
                    .entry(key.into())
                    .or_default()
                    .push((run.into(), kind == "recovery"));
            }
            [kind @ ("saved" | "resumed"), key, name, result] => {
                let results = self.steps.entry((key.into(), name.into())).or_default();
                results.insert(result.into());
                self.resumed_steps += usize::from(kind == "resumed");
            }
            ["fault", name] => self.latest_fault = name.into(),
            ["unsaved", ..] => {
                let run = line["unsaved ".len()..].into();
                let fault = || self.latest_fault.clone();
                self.unsaved.entry(run).or_insert_with(fault);
            }
            ["confirmed", ..] => drop(self.confirmed.insert(line["confirmed ".len()..].into())),
            ["published", run] => self.published.push(run.into()),
            ["looked-up", key, state] => self.lookups.push((key.into(), state.into())),
            ["not-erased", event] => self
                .reported
                .push(Violation::PayloadNotErased(event.into())),
            ["forgot-unshown", key] => self.reported.push(Violation::ForgotUnshownRun(key.into())),
            _ if is_of_webhooks || is_of_pauses => {}
            _ => panic!("the journal has the line {line:?}"),
        }
    }

    pub(crate) fn summary(&self) -> String {
        format!(
            "{} payments, of which {} ran again as a recovery; second answers after a failed save, \
             by fault: {:?}; {} orders, whose events were published {} times; {} steps, resumed {} \
             times; {} webhooks, {}; {}",
            self.runs.len(),
            self.runs.values().filter(|runs| runs.len() > 1).count(),
            self.second_answers(),
            self.orders().count(),
            self.published.len(),
            self.steps.len(),
            self.resumed_steps,
            self.observed.acknowledged.len(),
            self.webhooks.summary(),
            self.pauses.summary(),
        )
    }

    /// Counts the keys that got a second answer, by the latest fault when their save failed.
    fn second_answers(&self) -> BTreeMap<&str, usize> {
        let mut counts = BTreeMap::new();
        let all_answers = self.observed.answers.values();
        for answers in all_answers.filter(|answers| answers.len() > 1) {
            if let Some(fault) = answers.iter().find_map(|run| self.unsaved.get(run)) {
                *counts.entry(fault.as_str()).or_default() += 1;
            }
        }
        counts
    }

    pub(crate) fn violations(&self) -> Vec<Violation> {
        let mut found: Vec<_> = self
            .observed
            .unexpected
            .iter()
            .cloned()
            .map(Violation::UnexpectedAnswer)
            .collect();
        found.extend(self.reported.iter().cloned());
        self.check_requests(&mut found);
        self.check_steps(&mut found);
        self.check_outbox(&mut found);
        self.check_lookups(&mut found);
        let effects = self.shares_transactions.then_some(&self.effects[..]);
        found.extend(
            self.webhooks
                .violations(&self.observed.acknowledged, effects),
        );
        found.extend(self.pauses.violations());
        found
    }

    /// What a long run should have met, though a short one may not.
    pub(crate) fn untried(&self) -> Vec<Violation> {
        let mut runs = self.runs.values().flatten();
        let mut untried = Vec::new();
        if !runs.any(|(_, is_recovery)| *is_recovery) {
            untried.push(Violation::NoPaymentRecovered);
        }
        if !self.pauses.any_was_judged() {
            untried.push(Violation::NoDispatcherSeenPaused);
        }
        untried
    }

    fn check_requests(&self, found: &mut Vec<Violation>) {
        for (key, answers) in &self.observed.answers {
            if key.starts_with("checkout") {
                continue;
            }
            if key.starts_with("order") {
                let rows = self.ledger.get(key).cloned().unwrap_or_default();
                if rows.len() != 1 || !answers.iter().eq(&rows) {
                    found.push(Violation::LedgerDisagrees(key.clone(), rows));
                }
                continue;
            }
            // A client gets its response even if the save fails, so without a shared transaction
            // that one may differ.
            let is_binding =
                |run: &&String| self.confirmed.contains(*run) || !self.unsaved.contains_key(*run);
            if answers.iter().filter(is_binding).count() > 1 {
                found.push(Violation::AnswersDiffer(key.clone(), answers.clone()));
            }
            let runs = self.runs.get(key).map_or(&[][..], Vec::as_slice);
            if !answers
                .iter()
                .all(|answer| runs.iter().any(|(run, _)| run == answer))
            {
                found.push(Violation::AnswerWithoutRun(key.clone()));
            }
            if runs.iter().filter(|(_, recovery)| !recovery).count() > 1 {
                found.push(Violation::RepeatNotFlaggedAsRecovery(key.clone()));
            }
        }
    }

    fn check_steps(&self, found: &mut Vec<Violation>) {
        if self.resumed_steps == 0 {
            found.push(Violation::NoStepResumed);
        }
        for ((key, _), results) in &self.steps {
            if results.len() > 1 {
                found.push(Violation::SavedStepRanAgain(key.clone(), results.clone()));
            }
        }
        for (key, answers) in &self.observed.answers {
            if !key.starts_with("checkout") {
                continue;
            }
            let [reserve, charge, confirm] = ["reserve", "charge", "confirm"].map(|name| {
                let results = self.steps.get(&(key.clone(), name.to_owned()));
                results
                    .and_then(BTreeSet::first)
                    .cloned()
                    .unwrap_or_default()
            });
            if *answers != BTreeSet::from([format!("{reserve} {charge} {confirm}")]) {
                found.push(Violation::AnswerIsNotItsSteps(key.clone()));
            }
            let rows = self.ledger.get(key).cloned().unwrap_or_default();
            if self.shares_transactions && rows != [reserve] {
                found.push(Violation::LedgerDisagrees(key.clone(), rows));
            }
        }
    }

    /// Each order's committed runs.
    fn orders(&self) -> impl Iterator<Item = &Vec<String>> {
        let orders = self
            .ledger
            .iter()
            .filter(|(key, _)| key.starts_with("order"));
        orders.map(|(_, runs)| runs)
    }

    fn check_outbox(&self, found: &mut Vec<Violation>) {
        let committed: HashSet<_> = self.orders().flatten().collect();
        let published: HashSet<_> = self.published.iter().collect();
        found.extend(
            committed
                .difference(&published)
                .map(|run| Violation::EventNotPublished((*run).clone())),
        );
        found.extend(
            published
                .difference(&committed)
                .map(|run| Violation::EventPublishedWithoutCommit((*run).clone())),
        );
    }

    /// An answered key is completed, unless the store did not confirm the answer's save.
    fn check_lookups(&self, found: &mut Vec<Violation>) {
        // The journal names a response by its last word.
        let is_unsaved = |answer: &String| {
            let run = answer.rsplit(' ').next().unwrap_or_default();
            self.unsaved.contains_key(run)
        };
        for (key, state) in &self.lookups {
            let may_be_unfinished = self.observed.answers[key].iter().any(is_unsaved);
            if state == "unknown" || (state != "completed" && !may_be_unfinished) {
                found.push(Violation::LookupDisagrees(key.clone(), state.clone()));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lookup_is_accepted(journal: &[&str]) -> bool {
        let mut history = History::default();
        let answers = BTreeSet::from(["run".to_owned()]);
        history.observed.answers.insert("pay".into(), answers);
        for (position, line) in journal.iter().enumerate() {
            history.read(position, line);
        }
        let mut found = Vec::new();
        history.check_lookups(&mut found);
        found.is_empty()
    }

    #[test]
    fn only_a_response_that_was_never_saved_may_differ() {
        let differs = |journal: &str| {
            let mut history = History::default();
            let answers = BTreeSet::from(["a".to_owned(), "b".to_owned()]);
            history.observed.answers.insert("pay".into(), answers);
            let journal = format!("first pay a; recovery pay b; {journal}");
            for (position, line) in journal.split("; ").enumerate() {
                history.read(position, line);
            }
            let mut found = Vec::new();
            history.check_requests(&mut found);
            matches!(found[..], [Violation::AnswersDiffer(..)])
        };
        assert!(differs("confirmed b"));
        assert!(!differs("unsaved a; confirmed b"));
        assert!(differs("unsaved a; confirmed a; confirmed b"));
    }

    #[test]
    fn an_answered_key_must_be_completed_unless_its_save_failed() {
        assert!(lookup_is_accepted(&["looked-up pay completed"]));
        assert!(!lookup_is_accepted(&["looked-up pay abandoned"]));
        assert!(lookup_is_accepted(&[
            "unsaved run",
            "looked-up pay abandoned"
        ]));
        assert!(!lookup_is_accepted(&[
            "unsaved run",
            "looked-up pay unknown"
        ]));
    }
}
