//! The checks on an operator's pauses. They go by the journal's order and not by the clock, since a
//! server that is frozen or cut off learns of a pause late.

use std::collections::HashMap;

use crate::history::Violation;

#[derive(Default)]
struct Dispatcher {
    /// Whether its latest read began during the pause that is in force.
    must_read_paused: bool,
    /// How many reads in a row have found the queue paused.
    paused_reads: usize,
    /// Its fetches since the second of those, by when it has surely acted on the first.
    late_fetches: usize,
}

#[derive(Default)]
pub(crate) struct Pauses {
    in_force: bool,
    dispatchers: HashMap<String, Dispatcher>,
    judged: usize,
    lost: Vec<String>,
    ignored: Vec<String>,
}

impl Pauses {
    /// Says whether the line is about pauses.
    pub(crate) fn read(&mut self, words: &[&str]) -> bool {
        match *words {
            ["paused"] => self.in_force = true,
            ["resuming"] => {
                self.in_force = false;
                for dispatcher in self.dispatchers.values_mut() {
                    dispatcher.must_read_paused = false;
                }
            }
            ["reading-pause", node] => self.dispatcher(node).must_read_paused = self.in_force,
            ["read-pause", node, "true"] => {
                let dispatcher = self.dispatcher(node);
                dispatcher.paused_reads += 1;
                if dispatcher.paused_reads == 2 {
                    self.judged += 1;
                }
            }
            ["read-pause", node, "false"] => {
                let dispatcher = self.dispatchers.remove(node).unwrap_or_default();
                if dispatcher.must_read_paused {
                    self.lost.push(node.into());
                }
            }
            ["fetching", node, _] => {
                let dispatcher = self.dispatcher(node);
                dispatcher.late_fetches += usize::from(dispatcher.paused_reads >= 2);
                // One fetch may have been decided on before the server was frozen.
                if dispatcher.late_fetches > 1 {
                    self.ignored.push(node.into());
                }
            }
            _ => return false,
        }
        true
    }

    fn dispatcher(&mut self, node: &str) -> &mut Dispatcher {
        self.dispatchers.entry(node.into()).or_default()
    }

    pub(crate) fn any_was_judged(&self) -> bool {
        self.judged > 0
    }

    pub(crate) fn summary(&self) -> String {
        format!("a dispatcher was seen paused {} times", self.judged)
    }

    pub(crate) fn violations(&self) -> Vec<Violation> {
        let lost = self.lost.iter().cloned().map(Violation::PauseLost);
        let ignored = self.ignored.iter().cloned();
        lost.chain(ignored.map(Violation::FetchedWhilePaused))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(journal: &str) -> Vec<Violation> {
        let mut pauses = Pauses::default();
        for line in journal.split("; ") {
            assert!(pauses.read(&line.split(' ').collect::<Vec<_>>()));
        }
        pauses.violations()
    }

    #[test]
    fn a_read_that_lies_within_a_pause_must_find_it() {
        let within = "paused; reading-pause n; read-pause n false";
        assert_eq!(check(within), [Violation::PauseLost("n".into())]);
        assert_eq!(check("reading-pause n; paused; read-pause n false"), []);
        assert_eq!(
            check("paused; reading-pause n; resuming; read-pause n false"),
            []
        );
    }

    #[test]
    fn a_dispatcher_that_knows_of_a_pause_must_stop_fetching() {
        let knows = "read-pause n true; read-pause n true";
        let fetches = "fetching n 1; fetching n 2";
        let ignored = [Violation::FetchedWhilePaused("n".into())];
        assert_eq!(check(&format!("{knows}; {fetches}")), ignored);
        assert_eq!(
            check(&format!("{knows}; read-pause n false; {fetches}")),
            []
        );
    }
}
