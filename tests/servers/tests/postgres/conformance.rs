//! The suites: directly, through PgBouncer, and there again where transactions are serializable by
//! default.

use std::sync::Arc;

use idempotency_guard_postgres::PostgresStore;
use test_support::{PATIENCE, PgBouncer, Postgres, Shared};

struct Servers {
    bouncer: PgBouncer,
    postgres: Arc<Postgres>,
    ordinary: String,
    serializable: String,
}

fn servers() -> Arc<Servers> {
    static SERVERS: Shared<Servers> = Shared::new();
    SERVERS.get(|| {
        let postgres = Postgres::shared();
        let ordinary = postgres.new_database();
        let serializable = postgres.new_database();
        let setting = format!(
            "ALTER DATABASE {serializable} SET default_transaction_isolation = serializable"
        );
        postgres.psql("postgres", &setting);
        Servers {
            bouncer: PgBouncer::start(&postgres),
            postgres,
            ordinary,
            serializable,
        }
    })
}

async fn open(pgbouncer: bool, serializable: bool) -> (PostgresStore, Arc<Servers>) {
    let servers = servers();
    let port = if pgbouncer {
        servers.bouncer.port()
    } else {
        servers.postgres.port()
    };
    let url = Postgres::url_at(
        port,
        if serializable {
            &servers.serializable
        } else {
            &servers.ordinary
        },
    );
    (
        PostgresStore::builder(url)
            .pgbouncer(pgbouncer)
            .timeout(PATIENCE)
            .build()
            .unwrap(),
        servers,
    )
}

idempotency_guard::key_store_conformance!(keys, open(false, false));
idempotency_guard::queue_store_conformance!(queue, open(false, false));
idempotency_guard::key_store_conformance!(keys_through_pgbouncer, open(true, false));
idempotency_guard::queue_store_conformance!(queue_through_pgbouncer, open(true, false));
idempotency_guard::key_store_conformance!(keys_when_serializable, open(true, true));
idempotency_guard::queue_store_conformance!(queue_when_serializable, open(true, true));
idempotency_guard::resume_conformance!(resume, open(false, false));
idempotency_guard::resume_conformance!(resume_when_serializable, open(true, true));
idempotency_guard::operator_conformance!(operator, open(false, false));
idempotency_guard::operator_conformance!(operator_when_serializable, open(true, true));
idempotency_guard::rules_conformance!(rules, open(false, false));
