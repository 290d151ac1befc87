//! The fault harness: three servers share one real store, and are killed, paused and cut off while
//! clients retry and an operator acts. The store itself crashes, or fails over to its standby.
//!
//! Each run goes on until it has made `FAULT_OPERATIONS` operations and `FAULT_COUNT` faults, and
//! then checks its whole history. `FAULT_SEED` fixes the choice of operations and faults, though
//! not their timing.
//!
//! For long runs, `FAULT_CLIENTS` sets the number of clients, most of which are waiting at any
//! time. `FAULT_LEASE_MS` sets the lease, and with it the length of a pause or a stall.
//! `FAULT_STORE_CRASHES` limits the store's crashes, since each restart of Redis reads all its
//! data. `FAULT_NODE` is the path of another build of `fault-node`, such as an optimised one.

mod admin_api;
mod backend;
mod clients;
mod cluster;
mod history;
mod journal;
mod operator;
mod pauses;
mod replicated;
mod webhooks;

use std::sync::Arc;
use std::time::Instant;

use self::admin_api::AdminApi;
use self::backend::Backend;
use self::clients::Clients;
use self::cluster::{Cluster, Fault};
use self::history::{History, Violation};
use self::operator::{Operator, Tally};

const FAULTS_OF_A_LONG_RUN: u64 = 100;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| {
        value
            .parse()
            .unwrap_or_else(|_| panic!("{name} must be a number"))
    })
}

/// `faults` are drawn in shuffled rounds, so that even a short run has every kind.
async fn run(
    backend: Backend,
    faults: &[Fault],
    count: u64,
    operations: u64,
    defect: Option<&'static str>,
) -> Vec<Violation> {
    // The runs take turns, since each keeps two cores busy.
    static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
    let _turn = TURN.lock().await;

    let seed = setting("FAULT_SEED", 1);
    let name = backend.name();
    println!("{name}: FAULT_SEED={seed}");
    let mut random = fastrand::Rng::with_seed(seed);
    let mut cluster = Cluster::start(backend, random.fork(), defect);
    let clients = Arc::new(Clients::new(
        cluster.ports(),
        cluster.backend.shares_transactions(),
    ));
    let load = clients.start(setting("FAULT_CLIENTS", 44) as usize, &mut random);
    // A failover changes the store's ports.
    if !faults.contains(&Fault::FailOver) {
        tokio::spawn(
            clients
                .clone()
                .limit_backlog(cluster.backend.queues().await),
        );
    }

    let api = AdminApi::new(&cluster, clients.clone(), random.fork());
    let tally = Arc::new(Tally::default());
    let shift = Operator::new(api, clients.clone(), tally.clone(), random.fork()).start();

    let started = Instant::now();
    let most_crashes = setting("FAULT_STORE_CRASHES", 40);
    let mut round = Vec::new();
    let mut made = 0;
    let mut overtime = None;
    loop {
        // An action may find nothing to act on, so the faults go on until each has had its effect.
        if made >= count {
            let overtime = overtime.get_or_insert_with(Instant::now).elapsed();
            if defect.is_some() || tally.missing().is_empty() || overtime > test_support::PATIENCE {
                break;
            }
        }
        if round.is_empty() {
            round = faults.to_vec();
            random.shuffle(&mut round);
        }
        let fault = round.pop().unwrap();
        let crashes = cluster.inflicted.get(&Fault::CrashStore).copied();
        let crashes = u64::from(crashes.unwrap_or(0));
        if fault == Fault::CrashStore && crashes * count >= most_crashes * (made + 1) {
            continue;
        }
        // Spreads the faults over the operations, and shows that the system makes progress between
        // them.
        let share = operations * count.min(made + 1) / count;
        clients.reach(share.max(clients.operations() + 20)).await;
        tokio::task::block_in_place(|| cluster.inflict(fault));
        made += 1;
        if made % 100 == 0 {
            let done = clients.operations();
            println!(
                "{name}: {made} faults and {done} operations in {:.0?}",
                started.elapsed()
            );
        }
    }
    let under_faults = started.elapsed();
    let mut operator = shift.end().await;
    let actions = tally.summary();
    let missing = tally.missing();
    clients.finish(load).await;
    tokio::select! {
        () = cluster.wait_until_idle() => {}
        () = operator.keep_mending() => {}
    }

    let history = History::gather(&cluster, clients.take_observed());
    let mut violations = history.violations();
    violations.extend(missing.into_iter().map(Violation::ActionNeverTookEffect));
    if count >= FAULTS_OF_A_LONG_RUN {
        violations.extend(history.untried());
    }
    println!(
        "{name}: {} operations; {made} faults, {:?}; {}",
        clients.operations(),
        cluster.inflicted,
        history.summary()
    );
    println!("{name}: operator's actions that took effect: {actions}");
    println!(
        "{name}: {under_faults:.1?} under faults, {:.1?} in all",
        started.elapsed()
    );
    violations
}

async fn assert_sound(backend: Backend, faults: &[Fault]) {
    let violations = run(
        backend,
        faults,
        setting("FAULT_COUNT", 12),
        setting("FAULT_OPERATIONS", 3000),
        None,
    )
    .await;
    assert!(
        violations.is_empty(),
        "{} violations: {:#?}",
        violations.len(),
        &violations[..violations.len().min(20)]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn postgres_keeps_every_guarantee_under_faults() {
    assert_sound(Backend::postgres(), Fault::ALL).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn postgres_loses_nothing_when_a_synchronous_standby_is_promoted() {
    let faults = [Fault::FailOver, Fault::Kill, Fault::LoseReplies];
    assert_sound(Backend::replicated_postgres(), &faults).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn redis_keeps_every_guarantee_under_faults() {
    assert_sound(Backend::redis(), Fault::ALL).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sqlite_keeps_every_guarantee_under_faults() {
    assert_sound(Backend::sqlite(), &[Fault::Kill, Fault::Pause]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_harness_catches_a_store_that_ignores_the_owner() {
    // A pause exposes the fault only if it finds a handler running, so there are several tries.
    for _ in 0..5 {
        let violations = run(
            Backend::redis(),
            &[Fault::Pause],
            8,
            1000,
            Some("ignore-owner"),
        )
        .await;
        if violations
            .iter()
            .any(|violation| matches!(violation, Violation::AnswersDiffer(..)))
        {
            return;
        }
    }
    panic!("overwritten responses went unnoticed");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_harness_catches_a_store_that_drops_saved_steps() {
    let violations = run(Backend::redis(), &[Fault::Kill], 1, 500, Some("drop-steps")).await;
    let is_rerun = |violation| matches!(violation, Violation::SavedStepRanAgain(..));
    assert!(
        violations.into_iter().any(is_rerun),
        "steps that ran again went unnoticed"
    );
}
