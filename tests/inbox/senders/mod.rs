//! The presets, against requests that the senders' own packages made or accepted.

mod certificates;
mod content;
mod deliveries;
mod format;
mod handshakes;
mod identity;
mod labels;
mod mutation;
mod presets;
mod upgrade;

use proptest::prelude::*;

use self::presets::{Checks, Vector, preset};
use crate::support::{App, Reply};

/// An inbox with the preset that the named vector is for.
fn app_for(name: &str) -> App {
    App::new(preset(name, Checks::On))
}

async fn deliver(app: &App, vector: &Vector) -> Reply {
    app.send(vector.request().map(Into::into)).await
}

/// Pieces that take a parser further than random bytes do.
fn any_fragments() -> impl Strategy<Value = Vec<u8>> {
    let fragment = prop_oneof![
        prop::collection::vec(any::<u8>(), 1..4),
        r#"[{}\[\]",:;=&%+ \\0-9a-f-]{1,4}"#.prop_map(String::into_bytes),
        r#"null|true|\[\]|\{\}|"\\ud800"|\r\n|\r\n--b\r\n|; name="token"|1e999"#
            .prop_map(String::into_bytes),
    ];
    prop::collection::vec(fragment, 0..6).prop_map(|fragments| fragments.concat())
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn no_change_to_a_request_makes_a_preset_panic(
        head in any::<[u8; 5]>(),
        rest in any_fragments(),
    ) {
        mutation::check(&[&head[..], &rest].concat());
    }
}
