//! The checks on webhooks. A position is the number of a line in the journal.
//!
//! Only two things let an entity's later events pass an unfinished one: a handler gave up on it,
//! or an operator may have cancelled it. Only a rerun, or a redelivery after a discard, lets a
//! handler with a recorded success run again.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::clients::is_fragile;
use crate::history::Violation;

#[derive(Default)]
struct Event {
    first_started: Option<usize>,
    /// When its last handler first had its effect.
    finished: Option<usize>,
    gave_up: Option<usize>,
    gave_up_before_effect: bool,
    /// When each cancellation was asked for, but for those that are known to have done nothing.
    cancellations: Vec<usize>,
    /// Since when it has been known to be cancelled.
    cancelled: Option<usize>,
    /// The replays that were asked for, and may yet take effect.
    open_replays: usize,
    /// When `apply` and `notify` were first seen to have a recorded success.
    succeeded: [Option<usize>; 2],
    /// When `apply` last had its effect.
    last_applied: Option<usize>,
    /// When each rerun of `apply` was asked for.
    reruns_asked: Vec<usize>,
    /// When each rerun that is known to have been queued was asked for.
    reruns_queued: Vec<usize>,
    /// How many previews of a discard may have shown it.
    discards: usize,
}

impl Event {
    /// From when its entity's later events may start.
    fn released(&self) -> usize {
        let cancelled = self.cancellations.first().copied();
        let reasons = [self.finished, self.gave_up, cancelled];
        reasons.into_iter().flatten().min().unwrap_or(usize::MAX)
    }

    fn effect_may_be_late(&self) -> bool {
        self.gave_up_before_effect || !self.cancellations.is_empty()
    }

    fn most_effects(&self) -> usize {
        1 + self.reruns_asked.len() + self.discards
    }

    /// `effects` is how many were committed, if the store has tables.
    fn lacks_a_rerun(&self, effects: Option<usize>) -> bool {
        let Some(&asked) = self.reruns_queued.last() else {
            return false;
        };
        let has_too_few = effects.is_some_and(|effects| effects <= self.reruns_queued.len());
        self.last_applied < Some(asked) || has_too_few
    }
}

#[derive(Default)]
pub(crate) struct Webhooks {
    /// Each entity's events, by number.
    entities: BTreeMap<String, Vec<Event>>,
    /// When each fetch began.
    fetches: HashMap<String, usize>,
    handled: usize,
    given_up: usize,
    ran_again: Vec<String>,
    ran_cancelled: Vec<String>,
    missed: Vec<String>,
}

pub(crate) fn entity_and_number(event: &str) -> (&str, usize) {
    let (entity, number) = event.split_once('-').unwrap();
    (entity, number.parse().unwrap())
}

fn place_of(handler: &str) -> usize {
    usize::from(handler == "notify")
}

impl Webhooks {
    /// Says whether the line is about webhooks.
    pub(crate) fn read(&mut self, position: usize, words: &[&str]) -> bool {
        match *words {
            ["fetching", _, fetch] => {
                self.fetches.insert(fetch.into(), position);
            }
            ["started", name, handler, fetch] => self.read_start(position, name, handler, fetch),
            ["handled", name, handler] => {
                if handler == "apply" {
                    self.event(name).last_applied = Some(position);
                }
                if handler == "notify" || !is_fragile(entity_and_number(name).1) {
                    self.handled += 1;
                    self.event(name).finished.get_or_insert(position);
                }
            }
            ["gave-up", name, handler] => {
                self.given_up += 1;
                let event = self.event(name);
                event.gave_up.get_or_insert(position);
                event.gave_up_before_effect |= handler == "apply";
            }
            ["succeeded", name, handler] => {
                self.event(name).succeeded[place_of(handler)].get_or_insert(position);
            }
            ["cancelling", name] => self.event(name).cancellations.push(position),
            ["not-cancelled", name] => {
                self.event(name).cancellations.pop();
            }
            ["cancelled", name] => {
                self.event(name).cancelled.get_or_insert(position);
            }
            ["replaying", name] => self.event(name).open_replays += 1,
            ["replayed", name] => {
                let event = self.event(name);
                event.open_replays -= 1;
                event.cancelled = None;
            }
            ["rerunning", name] => {
                let event = self.event(name);
                event.reruns_asked.push(position);
                event.succeeded = [None, None];
            }
            ["reran", name] => {
                let event = self.event(name);
                event.reruns_queued.extend(event.reruns_asked.last());
            }
            ["discarding", name] => {
                let event = self.event(name);
                event.discards += 1;
                event.succeeded = [None, None];
            }
            ["search-missed", name] => {
                if self.event(name).discards == 0 {
                    self.missed.push(name.into());
                }
            }
            _ => return false,
        }
        true
    }

    /// A server that was frozen may start a handler long after its lease has ended. So a start is
    /// judged by what was known when its fetch began.
    fn read_start(&mut self, position: usize, name: &str, handler: &str, fetch: &str) {
        let fetched = self.fetches[fetch];
        let was_known = |since: Option<usize>| since.is_some_and(|since| since < fetched);
        let event = self.event(name);
        event.first_started.get_or_insert(position);
        let had_succeeded = was_known(event.succeeded[place_of(handler)]);
        let was_cancelled = was_known(event.cancelled) && event.open_replays == 0;
        if had_succeeded {
            self.ran_again.push(name.into());
        }
        if was_cancelled {
            self.ran_cancelled.push(name.into());
        }
    }

    fn event(&mut self, name: &str) -> &mut Event {
        let (entity, number) = entity_and_number(name);
        let events = self.entities.entry(entity.into()).or_default();
        if events.len() <= number {
            events.resize_with(number + 1, Event::default);
        }
        &mut events[number]
    }

    fn find(&self, entity: &str, number: usize) -> Option<&Event> {
        self.entities.get(entity)?.get(number)
    }

    pub(crate) fn summary(&self) -> String {
        format!(
            "handled {} times and given up on {} times",
            self.handled, self.given_up
        )
    }

    /// `effects` are the events whose effects were committed, in order, if the store has tables.
    pub(crate) fn violations(
        &self,
        acknowledged: &BTreeSet<String>,
        effects: Option<&[String]>,
    ) -> Vec<Violation> {
        let mut found = Vec::new();
        found.extend(
            self.ran_again
                .iter()
                .cloned()
                .map(Violation::SucceededHandlerRanAgain),
        );
        found.extend(
            self.ran_cancelled
                .iter()
                .cloned()
                .map(Violation::CancelledWebhookRan),
        );
        found.extend(
            self.missed
                .iter()
                .cloned()
                .map(Violation::SearchMissedWebhook),
        );
        self.check_starts(&mut found);
        let applied = effects.map(|effects| self.check_effects(effects, &mut found));
        for name in acknowledged {
            let key = entity_and_number(name);
            let event = self.find(key.0, key.1);
            let has_finished = event.is_some_and(|event| event.finished.is_some());
            let may_be_lost = event.is_some_and(|event| event.discards > 0);
            let effects = applied
                .as_ref()
                .map(|applied| applied.get(&key).copied().unwrap_or(0));
            let is_handled = has_finished && effects != Some(0);
            if !is_handled && !may_be_lost {
                found.push(Violation::WebhookNotHandled(name.clone()));
            }
            if event.is_some_and(|event| event.lacks_a_rerun(effects)) {
                found.push(Violation::ConfirmedRerunNeverRan(name.clone()));
            }
        }
        found
    }

    fn check_starts(&self, found: &mut Vec<Violation>) {
        for (entity, events) in &self.entities {
            let mut earlier_released = 0;
            for (number, event) in events.iter().enumerate() {
                if event
                    .first_started
                    .is_some_and(|started| started < earlier_released)
                {
                    found.push(Violation::WebhookStartedOutOfOrder(format!(
                        "{entity}-{number}"
                    )));
                }
                earlier_released = earlier_released.max(event.released());
            }
        }
    }

    /// Gives the number of effects of each event that had any.
    fn check_effects<'a>(
        &self,
        effects: &'a [String],
        found: &mut Vec<Violation>,
    ) -> HashMap<(&'a str, usize), usize> {
        let mut applied = HashMap::new();
        // For each entity, the first event whose effect the later ones must wait for.
        let mut awaited = HashMap::new();
        for name in effects {
            let (entity, number) = entity_and_number(name);
            let first = awaited.entry(entity).or_insert(0);
            while applied.contains_key(&(entity, *first))
                || self
                    .find(entity, *first)
                    .is_some_and(Event::effect_may_be_late)
            {
                *first += 1;
            }
            let count = applied.entry((entity, number)).or_insert(0);
            *count += 1;
            let most = self.find(entity, number).map_or(1, Event::most_effects);
            if *count > most || number > *first {
                found.push(Violation::EffectRepeatedOrOutOfOrder(name.clone()));
            }
        }
        applied
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(journal: &str) -> Webhooks {
        let mut webhooks = Webhooks::default();
        let journal = format!("fetching n early; {journal}");
        for (position, line) in journal.split("; ").enumerate() {
            assert!(webhooks.read(position, &line.split(' ').collect::<Vec<_>>()));
        }
        webhooks
    }

    fn check(journal: &str) -> Vec<Violation> {
        read(journal).violations(&BTreeSet::new(), None)
    }

    fn check_effects(journal: &str, effects: &[&str]) -> Vec<Violation> {
        let effects: Vec<_> = effects.iter().map(|&name| name.to_owned()).collect();
        read(journal).violations(&BTreeSet::new(), Some(&effects))
    }

    #[test]
    fn only_a_dead_or_cancelled_event_may_be_passed() {
        let passed = |before: &str| check(&format!("{before}; started e-1 apply early"));
        let early = [Violation::WebhookStartedOutOfOrder("e-1".into())];
        assert_eq!(passed("handled e-0 apply"), []);
        assert_eq!(passed("gave-up e-0 apply"), []);
        assert_eq!(passed("cancelling e-0"), []);
        assert_eq!(passed("started e-0 apply early"), early);
        assert_eq!(passed("cancelling e-0; not-cancelled e-0"), early);
        assert_eq!(check("started e-1 apply early; cancelling e-0"), early);
    }

    #[test]
    fn a_cancelled_event_does_not_excuse_passing_the_one_before_it() {
        let early = [Violation::WebhookStartedOutOfOrder("e-2".into())];
        assert_eq!(check("cancelling e-1; started e-2 apply early"), early);
    }

    #[test]
    fn a_recorded_success_binds_every_later_fetch() {
        let known = "succeeded e-0 apply; fetching n late";
        let again = [Violation::SucceededHandlerRanAgain("e-0".into())];
        assert_eq!(check(&format!("{known}; started e-0 apply late")), again);
        assert_eq!(
            check(&format!("{known}; replaying e-0; started e-0 apply late")),
            again
        );
        assert_eq!(check(&format!("{known}; started e-0 apply early")), []);
        assert_eq!(check(&format!("{known}; started e-0 notify late")), []);
    }

    #[test]
    fn a_cancelled_event_runs_only_after_a_replay_that_names_it() {
        let known = "cancelled e-0; fetching n late";
        let ran = [Violation::CancelledWebhookRan("e-0".into())];
        assert_eq!(check(&format!("{known}; started e-0 apply late")), ran);
        assert_eq!(
            check(&format!("{known}; replaying e-0; started e-0 apply late")),
            []
        );
    }

    #[test]
    fn a_replay_does_not_excuse_running_after_the_next_cancellation() {
        let replayed = "cancelled e-0; replaying e-0; replayed e-0";
        let runs = "fetching n late; started e-0 apply late";
        let ran = [Violation::CancelledWebhookRan("e-0".into())];
        assert_eq!(check(&format!("{replayed}; {runs}")), []);
        assert_eq!(check(&format!("{replayed}; cancelled e-0; {runs}")), ran);
    }

    #[test]
    fn an_effect_may_be_late_for_a_reason_and_is_never_repeated() {
        let wrong = |name: &str| [Violation::EffectRepeatedOrOutOfOrder(name.into())];
        assert_eq!(check_effects("gave-up e-0 apply", &["e-1", "e-0"]), []);
        assert_eq!(check_effects("cancelling e-0", &["e-1", "e-0"]), []);
        assert_eq!(
            check_effects("gave-up e-0 notify", &["e-1", "e-0"]),
            wrong("e-1")
        );
        assert_eq!(
            check_effects("cancelling e-0", &["e-0", "e-0"]),
            wrong("e-0")
        );
    }

    #[test]
    fn every_handler_of_an_acknowledged_event_must_run_whatever_the_operator_did() {
        let acknowledged = BTreeSet::from(["e-1".to_owned()]);
        let lost = [Violation::WebhookNotHandled("e-1".into())];
        let half = "handled e-1 apply; gave-up e-1 notify; cancelling e-1; cancelled e-1";
        assert_eq!(read(half).violations(&acknowledged, None), lost);
        let whole = read(&format!("{half}; handled e-1 notify"));
        assert_eq!(whole.violations(&acknowledged, None), []);
        assert_eq!(whole.violations(&acknowledged, Some(&[])), lost);
    }

    #[test]
    fn a_confirmed_rerun_has_exactly_one_more_effect() {
        let acknowledged = BTreeSet::from(["e-0".to_owned()]);
        let with_effects = |journal: &str, count| {
            read(journal).violations(&acknowledged, Some(&vec!["e-0".to_owned(); count]))
        };
        let queued = "handled e-0 apply; succeeded e-0 apply; rerunning e-0; reran e-0";
        let ran = format!("{queued}; fetching n late; started e-0 apply late; handled e-0 apply");
        let missing = [Violation::ConfirmedRerunNeverRan("e-0".into())];
        let repeated = [Violation::EffectRepeatedOrOutOfOrder("e-0".into())];
        assert_eq!(read(queued).violations(&acknowledged, None), missing);
        assert_eq!(with_effects(&ran, 1), missing);
        assert_eq!(with_effects(&ran, 2), []);
        assert_eq!(with_effects(&ran, 3), repeated);
    }

    #[test]
    fn only_a_dead_letter_that_a_discard_showed_may_be_lost() {
        let acknowledged = BTreeSet::from(["e-1".to_owned()]);
        let lost = [Violation::WebhookNotHandled("e-1".into())];
        let dead = "handled e-1 apply; gave-up e-1 notify";
        let after = |line| read(&format!("{dead}; {line}")).violations(&acknowledged, None);
        assert_eq!(after("discarding e-1"), []);
        assert_eq!(after("discarding e-11"), lost);
    }

    #[test]
    fn a_search_must_find_an_acknowledged_event() {
        let missed = [Violation::SearchMissedWebhook("e-0".into())];
        assert_eq!(check("search-missed e-0"), missed);
    }
}
