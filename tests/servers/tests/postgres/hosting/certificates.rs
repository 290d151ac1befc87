//! The store trusts a server's certificate exactly when `psql` does.

use std::fs;
use std::process::Command;

use test_support::{Certificates, Postgres, find_program, run};

use super::comparison::{Comparison, REFUSED};

const RULES: &str = "hostssl all certified 127.0.0.1/32 cert\nhost all all 127.0.0.1/32 trust";

/// The server's certificate, the client's parameters, and whether they connect.
const CASES: &[(&str, &[(&str, bool)])] = &[
    (
        "version_1",
        &[
            ("sslmode=prefer", true),
            ("sslmode=require", true),
            ("sslmode=require&ssl_max_protocol_version=TLSv1.2", true),
            ("sslmode=verify-full&sslrootcert=root.crt", true),
            (
                "sslmode=verify-ca&sslrootcert=root.crt&host=127.0.0.1",
                true,
            ),
            (
                "sslmode=verify-full&sslrootcert=root.crt&host=127.0.0.1",
                false,
            ),
            ("sslmode=verify-ca&sslrootcert=impostor.crt", false),
            ("sslmode=verify-ca&sslrootcert=version_1.crt", false),
            ("sslmode=verify-ca&sslrootcert=root_expired.crt", false),
            (
                "sslmode=verify-full&sslrootcert=root.crt&sslcrl=empty.crl",
                true,
            ),
            (
                "sslmode=verify-ca&sslrootcert=root.crt&sslcrl=revoked.crl",
                false,
            ),
        ],
    ),
    (
        "alone",
        &[
            ("sslmode=verify-full&sslrootcert=alone.crt", true),
            (
                "sslmode=verify-full&sslrootcert=alone.crt&host=127.0.0.1",
                false,
            ),
            ("sslmode=verify-ca&sslrootcert=other_alone.crt", false),
        ],
    ),
    (
        "named",
        &[
            (
                "sslmode=verify-full&sslrootcert=root.crt&sslcrl=empty.crl",
                true,
            ),
            (
                "sslmode=require&sslrootcert=root.crt&sslcrl=revoked.crl",
                false,
            ),
            ("sslmode=verify-ca&sslrootcert=root_version_1.crt", true),
            (
                "sslmode=verify-ca&sslrootcert=root_last_authority.crt",
                true,
            ),
            ("sslmode=verify-ca&sslrootcert=root_only_signing.crt", true),
            ("sslmode=verify-ca&sslrootcert=root_endless.crt", true),
            ("sslmode=verify-ca&sslrootcert=root_expired.crt", false),
            ("sslmode=verify-ca&sslrootcert=root_named.crt", false),
            ("sslmode=verify-ca&sslrootcert=root_unnamed.crt", false),
            ("sslmode=verify-ca&sslrootcert=root_not_signing.crt", false),
        ],
    ),
    (
        "pinned",
        &[
            ("sslmode=verify-full&sslrootcert=pinned.crt", true),
            (VERIFY_CA, false),
        ],
    ),
    (
        "pinned_expired",
        &[("sslmode=verify-ca&sslrootcert=pinned_expired.crt", false)],
    ),
    (
        "chained",
        &[
            (VERIFY_FULL, true),
            (
                "sslmode=verify-ca&sslrootcert=root_last_authority.crt",
                false,
            ),
        ],
    ),
    ("authority", &[(VERIFY_FULL, true)]),
    ("for_clients", &[(VERIFY_CA, false)]),
    ("puzzling", &[("sslmode=require", true), (VERIFY_CA, false)]),
    (
        "outside",
        &[(
            "sslmode=verify-full&sslrootcert=root.crt&host=db.test&hostaddr=127.0.0.1",
            false,
        )],
    ),
    (
        "inside",
        &[(
            "sslmode=verify-full&sslrootcert=root.crt&host=db.other.example&hostaddr=127.0.0.1",
            true,
        )],
    ),
    ("under_not_signing", &[(VERIFY_CA, false)]),
    ("unnamed", &[(VERIFY_FULL, true)]),
    ("misnamed", &[(VERIFY_CA, true), (VERIFY_FULL, false)]),
    ("expired", &[("sslmode=require", true), (VERIFY_CA, false)]),
    ("forged", &[(VERIFY_CA, false)]),
    ("overreaching", &[(VERIFY_CA, false)]),
];
const VERIFY_CA: &str = "sslmode=verify-ca&sslrootcert=root.crt";
const VERIFY_FULL: &str = "sslmode=verify-full&sslrootcert=root.crt";

#[test]
fn the_store_trusts_the_certificates_that_psql_does() {
    find_program("openssl", "openssl");
    let server = Postgres::start_tls(&Certificates::generate());
    server.psql("postgres", "CREATE ROLE certified LOGIN SUPERUSER");
    let clients = Comparison::new(&[&server]);
    let mut script = Command::new("sh");
    script.args(["-c", include_str!("certificates.sh")]);
    run(script.current_dir(clients.directory()));
    let install = |from: &str, to: &str| {
        let content = fs::read(clients.directory().join(from)).unwrap();
        fs::write(server.directory().join(to), content).unwrap();
    };

    install("root.crt", "ca.crt");
    for (certificate, cases) in CASES {
        println!("the server has {certificate}.crt");
        install(&format!("{certificate}.crt"), "server.crt");
        install(&format!("{certificate}.key"), "server.key");
        server.reconfigure("cluster_name = 'a'", Some(RULES));
        for (parameters, connects) in *cases {
            let landing = if *connects {
                "a postgres postgres tls"
            } else {
                REFUSED
            };
            clients.assert_alike(&format!(
                "postgres@localhost:{{a}}?{parameters} => {landing}"
            ));
        }
    }

    install("named.crt", "server.crt");
    install("named.key", "server.key");
    server.reconfigure("", None);
    let url = format!("postgres@localhost:{{a}}?{VERIFY_FULL}");
    clients.assert_alike(&format!(
        "HOME=home {url} => refused
         HOME=home {url}&sslcrldir=lists => a postgres postgres tls"
    ));

    let url = "certified@localhost:{a}/postgres?sslmode=require";
    clients.assert_alike(&format!(
        "{url} => refused
         PGSSLCERT=client.crt PGSSLKEY=client.key {url} => a postgres certified tls
         {url}&sslcert=client.crt&sslkey=named.key => refused"
    ));
}
