//! The three servers, and what is done to them.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::{Arc, LazyLock};
use std::thread::sleep;
use std::time::{Duration, Instant};

use idempotency_guard::queue::Queue;
use test_support::{Process, Proxy, Signal, free_port};

use crate::backend::Backend;
use crate::journal::Journal;
use crate::setting;

pub(crate) static LEASE: LazyLock<Duration> =
    LazyLock::new(|| Duration::from_millis(setting("FAULT_LEASE_MS", 600)));

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fault {
    Kill,
    /// Freezes a server, usually for longer than its leases.
    Pause,
    /// Cuts connections after the store has acted and before its reply gets through.
    LoseReplies,
    /// Holds back all traffic between one server and the store, and then delivers it late.
    Stall,
    CrashStore,
    /// Ends the store's primary for good, and promotes its synchronous standby.
    FailOver,
}

impl Fault {
    pub(crate) const ALL: &[Self] = &[
        Self::Kill,
        Self::Pause,
        Self::Pause,
        Self::LoseReplies,
        Self::LoseReplies,
        Self::Stall,
        Self::CrashStore,
    ];
}

struct Node {
    port: u16,
    /// One for each of the store's ports.
    links: Vec<Proxy>,
    process: Option<Process>,
}

pub(crate) struct Cluster {
    nodes: Vec<Node>,
    pub(crate) backend: Backend,
    pub(crate) journal: Arc<Journal>,
    pub(crate) inflicted: BTreeMap<Fault, u32>,
    random: fastrand::Rng,
    /// What the servers break on purpose, if anything.
    defect: Option<&'static str>,
}

impl Cluster {
    pub(crate) fn start(
        backend: Backend,
        random: fastrand::Rng,
        defect: Option<&'static str>,
    ) -> Self {
        let node = |_| Node {
            port: free_port(),
            links: backend.ports().into_iter().map(Proxy::start).collect(),
            process: None,
        };
        let nodes = (0..3).map(node).collect();
        let journal = Arc::new(Journal::new());
        let mut cluster = Self {
            nodes,
            backend,
            journal,
            inflicted: BTreeMap::new(),
            random,
            defect,
        };
        for index in 0..3 {
            cluster.launch(index);
        }
        cluster
    }

    fn launch(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        let ports: Vec<_> = node.links.iter().map(Proxy::port).collect();
        let built = || env!("CARGO_BIN_EXE_fault-node").into();
        let mut command = Command::new(std::env::var_os("FAULT_NODE").unwrap_or_else(built));
        command
            .arg(format!("--port={}", node.port))
            .arg(format!("--store={}", self.backend.url(&ports)))
            .arg(format!("--journal={}", self.journal.path().display()))
            .arg(format!("--lease-ms={}", LEASE.as_millis()))
            .arg(format!("--seed={}", self.random.u64(..)))
            .args(self.defect.map(|defect| format!("--defect={defect}")));
        node.process
            .insert(Process::spawn("fault-node", &mut command))
            .wait_for_port(node.port);
    }

    pub(crate) fn ports(&self) -> Vec<u16> {
        self.nodes.iter().map(|node| node.port).collect()
    }

    pub(crate) fn inflict(&mut self, fault: Fault) {
        *self.inflicted.entry(fault).or_default() += 1;
        self.journal.note(&format!("fault {fault:?}"));
        let index = self.random.usize(..3);
        let length = LEASE.mul_f64(0.7 + 1.5 * self.random.f64());
        let Node {
            process: Some(process),
            links,
            ..
        } = &self.nodes[index]
        else {
            unreachable!("all are launched")
        };
        assert!(
            process.exit_status().is_none() && !process.log().contains("panicked"),
            "a server failed by itself"
        );
        match (fault, links.get(self.backend.primary_position())) {
            (Fault::Kill, _) => {
                process.stop(Signal::Kill);
                self.launch(index);
            }
            (Fault::Pause, _) => {
                process.signal(Signal::Stop);
                sleep(length);
                process.signal(Signal::Continue);
            }
            // Several in a row also defeat the store's own second try.
            (Fault::LoseReplies, Some(link)) => {
                for _ in 0..self.random.u32(1..8) {
                    lose_one_reply(link);
                }
            }
            (Fault::Stall, Some(link)) => {
                link.stall();
                sleep(length);
                link.resume();
            }
            (Fault::CrashStore, _) => self.backend.crash(),
            (Fault::FailOver, _) => self.fail_over(length),
            (Fault::LoseReplies | Fault::Stall, None) => unreachable!("this store has no network"),
        }
    }

    fn fail_over(&mut self, lag: Duration) {
        let Backend::ReplicatedPostgres(servers) = &mut self.backend else {
            unreachable!("this store has no standby")
        };
        servers.fail_over(lag);
        // The new standby takes the address of the old primary.
        for node in &self.nodes {
            for (link, port) in node.links.iter().zip(servers.ports()) {
                link.redirect(port);
            }
        }
    }

    /// Waits for both queues to empty, dead letters included, for as long as they keep moving.
    pub(crate) async fn wait_until_idle(&self) {
        let store = self.backend.queues().await;
        for name in ["inbox", "outbox"] {
            let queue = Queue::new(store.clone(), name).unwrap();
            let mut fewest = u64::MAX;
            while fewest > 0 {
                fewest = test_support::eventually_some("the backlog shrinks", || async {
                    let counts = queue.counts().await.ok()?;
                    // The states are counted one by one, so a message that moves between them can
                    // be missed once.
                    let again = queue.counts().await.ok()?;
                    let left = [counts, again]
                        .iter()
                        .map(|counts| counts.pending + counts.running + counts.dead)
                        .sum();
                    (left < fewest).then_some(left)
                })
                .await;
            }
        }
    }
}

fn lose_one_reply(link: &Proxy) {
    let before = link.traffic().dropped_replies;
    let deadline = Instant::now() + test_support::PATIENCE;
    let mut armed_at = Instant::now();
    link.drop_next_reply();
    while link.traffic().dropped_replies == before {
        assert!(
            Instant::now() < deadline,
            "the server has stopped using its store"
        );
        // The chosen request may be one that the store never answers.
        if armed_at.elapsed() > *LEASE {
            armed_at = Instant::now();
            link.drop_next_reply();
        }
        sleep(Duration::from_millis(1));
    }
}
