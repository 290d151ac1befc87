//! How a statement is found in a file.

use idempotency_guard::store::adapter::find_statement;

const FILE: &str = "-- About the file.

-- name: fetch_except
-- About the statement, with -- name: fetch inside a line.
SELECT 'é'

FROM b;


-- name: fetch\r
SELECT 1\r
-- name: last
SELECT 2";

#[test]
fn a_statement_runs_from_its_exact_name_to_the_next_name() {
    assert_eq!(
        find_statement(FILE, "fetch_except"),
        "-- About the statement, with -- name: fetch inside a line.\nSELECT 'é'\n\nFROM b;"
    );
    assert_eq!(find_statement(FILE, "fetch"), "SELECT 1");
    assert_eq!(find_statement(FILE, "last"), "SELECT 2");
}

#[test]
#[should_panic = "no statement has this name"]
fn the_start_of_a_name_finds_nothing() {
    find_statement(FILE, "fetch_");
}

#[test]
#[should_panic = "two statements have this name"]
fn a_name_that_stands_twice_is_refused() {
    find_statement("-- name: a\nSELECT 1\n-- name: a\nSELECT 2", "a");
}
