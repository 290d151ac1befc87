//! Statements that share a file, and are found by name when the store is compiled.

/// The statement that follows the line `-- name: NAME` in a file, as a `&'static str`.
///
/// `named_sql!("keys.sql", "claim")` finds the file as `include_str!` does. A name that the file
/// lacks, or has twice, fails the build. See [`find_statement`] for where a statement ends.
#[doc(hidden)]
#[macro_export]
macro_rules! __named_sql {
    ($file:expr, $name:expr $(,)?) => {{
        // An item, since `cargo check` may leave an inline constant unevaluated.
        const STATEMENT: &str = $crate::store::adapter::find_statement(include_str!($file), $name);
        STATEMENT
    }};
}

#[doc(inline)]
pub use __named_sql as named_sql;

const MARKER: &str = "-- name:";

/// The lines of `file` between `-- name: NAME` and the next such line, without the white space at
/// their end. What comes before the first name belongs to no statement.
///
/// ```
/// use idempotency_guard::store::adapter::find_statement;
///
/// const FILE: &str = "-- name: one\nSELECT 1\n\n-- name: two\nSELECT 2\n";
/// const ONE: &str = find_statement(FILE, "one");
/// assert_eq!(ONE, "SELECT 1");
/// ```
///
/// # Panics
/// Unless exactly one statement has the name. In a constant, that fails the build:
///
/// ```compile_fail,E0080
/// use idempotency_guard::store::adapter::find_statement;
///
/// const THREE: &str = find_statement("-- name: one\nSELECT 1\n", "three");
/// ```
pub const fn find_statement<'a>(file: &'a str, name: &str) -> &'a str {
    let mut found = None;
    let (_, mut rest) = split_at_marker(file);
    while !rest.is_empty() {
        let (heading, below) = split_line(rest);
        let (statement, others) = split_at_marker(below);
        let (_, its_name) = heading.split_at(MARKER.len());
        let its_name = its_name.trim_ascii();
        if its_name.len() == name.len() && starts_with(its_name, name) {
            assert!(found.is_none(), "two statements have this name");
            found = Some(statement.trim_ascii_end());
        }
        rest = others;
    }
    found.expect("no statement has this name")
}

/// Splits before the first line that names a statement, or else at the end.
const fn split_at_marker(text: &str) -> (&str, &str) {
    let mut rest = text;
    while !rest.is_empty() && !starts_with(rest, MARKER) {
        rest = split_line(rest).1;
    }
    text.split_at(text.len() - rest.len())
}

/// Splits after the first line.
const fn split_line(text: &str) -> (&str, &str) {
    let mut rest = text.as_bytes();
    while let [byte, others @ ..] = rest {
        rest = others;
        if *byte == b'\n' {
            break;
        }
    }
    text.split_at(text.len() - rest.len())
}

/// `str::starts_with`, which a constant cannot call.
const fn starts_with(text: &str, start: &str) -> bool {
    let text = text.as_bytes();
    let start = start.as_bytes();
    let mut same = 0;
    while same < start.len() && same < text.len() && text[same] == start[same] {
        same += 1;
    }
    same == start.len()
}
