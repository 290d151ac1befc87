//! Every suite, on one server, behind Sentinel and on a cluster, as a user with the least ACL.

use std::sync::Arc;

use idempotency_guard::{
    key_store_conformance, operator_conformance, queue_store_conformance, resume_conformance,
};
use idempotency_guard_redis::RedisStore;
use test_support::{Redis, RedisCluster, Shared};

use crate::acl::*;
use crate::support::open;

async fn standalone() -> (RedisStore, Arc<Redis>) {
    static SERVER: Shared<Redis> = Shared::new();
    let server = SERVER.get(|| {
        let server = Redis::start();
        grant(&server, &[ON_EVERY_SERVER, TO_LIST_KEYS]);
        server
    });
    (open(as_app(&server.url())), server)
}

async fn sentinel() -> (RedisStore, Arc<[Redis; 2]>) {
    static SERVERS: Shared<[Redis; 2]> = Shared::new();
    let servers = SERVERS.get(|| {
        let primary = Redis::start();
        grant(&primary, &[ON_EVERY_SERVER, TO_LIST_KEYS, UNDER_SENTINEL]);
        let sentinel = Redis::start_sentinel("main", &primary);
        // The suites load the primary enough for Sentinel to think that it is down.
        sentinel.cli(&[
            "sentinel",
            "set",
            "main",
            "down-after-milliseconds",
            "600000",
        ]);
        grant(&sentinel, &[ON_A_SENTINEL]);
        [sentinel, primary]
    });
    let url = format!(
        "redis+sentinel://127.0.0.1:{}/main?sentinel_username=app&sentinel_password=password",
        servers[0].port()
    );
    (open(as_app(&url)), servers)
}

async fn cluster() -> (RedisStore, Arc<RedisCluster>) {
    static CLUSTER: Shared<RedisCluster> = Shared::new();
    let cluster = CLUSTER.get(|| {
        let cluster = RedisCluster::start();
        for node in &cluster.nodes {
            grant(node, &[ON_EVERY_SERVER, TO_LIST_KEYS, IN_A_CLUSTER]);
        }
        cluster
    });
    (open(as_app(&cluster.url())), cluster)
}

key_store_conformance!(standalone_keys, standalone());
resume_conformance!(standalone_resume, standalone());
queue_store_conformance!(standalone_queue, standalone());
operator_conformance!(standalone_operator, standalone());
idempotency_guard::rules_conformance!(standalone_rules, standalone());

key_store_conformance!(sentinel_keys, sentinel());
resume_conformance!(sentinel_resume, sentinel());
queue_store_conformance!(sentinel_queue, sentinel());
operator_conformance!(sentinel_operator, sentinel());

key_store_conformance!(cluster_keys, cluster());
resume_conformance!(cluster_resume, cluster());
queue_store_conformance!(cluster_queue, cluster());
operator_conformance!(cluster_operator, cluster());
idempotency_guard::rules_conformance!(cluster_rules, cluster());
