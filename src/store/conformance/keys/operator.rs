//! The cases for a key store that lists its unfinished keys.

/// Passes the list of cases to another macro.
#[doc(hidden)]
#[macro_export]
macro_rules! __operator_key_cases {
    ($then:path, $($argument:tt)+) => {
        $then! { $($argument)+;
            cases: [
                unfinished_keys_are_listed_and_completed_ones_are_not
                a_listing_keeps_to_its_exact_prefix
                the_pages_hold_every_unfinished_key
                a_cursor_that_cannot_be_read_is_refused
            ]
        }
    };
}

__operator_key_cases!(
    crate::store::conformance::case_table,
    dyn crate::store::KeyStore
);

mod cases {
    use std::collections::BTreeSet;

    use super::super::{Keys, completed, fresh, held, list_unfinished};
    use crate::store::conformance::{SHORT, lapse, race, unique};
    use crate::store::{Claim, StoreErrorKind, StoreKey};

    fn under(prefix: &str) -> Claim {
        Claim {
            key: StoreKey::new(prefix, None, &unique()),
            ..fresh()
        }
    }

    /// Checks that a listing holds exactly these keys.
    async fn assert_lists(store: &Keys, prefix: &str, claims: &[Claim]) {
        let listed = list_unfinished(store, prefix).await;
        let listed: BTreeSet<_> = listed.iter().map(StoreKey::to_string).collect();
        let expected = claims.iter().map(|claim| claim.key.to_string()).collect();
        assert_eq!(listed, expected);
    }

    pub(super) async fn unfinished_keys_are_listed_and_completed_ones_are_not(store: Keys) {
        let prefix = unique();
        assert_lists(&store, &prefix, &[]).await;

        let running = held(&store, under(&prefix)).await;
        let brief = Claim {
            lease: SHORT,
            ..under(&prefix)
        };
        let abandoned = held(&store, brief).await;
        completed(&store, under(&prefix)).await;
        let mut unfinished = vec![running, abandoned];
        if store.keeps_steps() {
            let failed = held(&store, under(&prefix)).await;
            store.save_step(&failed, "step".into()).await.unwrap();
            store.keep_for_retry(&failed).await.unwrap();
            unfinished.push(failed);
        }
        lapse().await;
        assert_lists(&store, &prefix, &unfinished).await;
    }

    pub(super) async fn a_listing_keeps_to_its_exact_prefix(store: Keys) {
        let stem = unique();
        let mut claims = Vec::new();
        // Some of these are patterns to Redis or to SQL, and some are equal under a collation.
        for ending in ["", "a", "A", "a ", "*", "?", "[a]", "\\", "%", "_"] {
            claims.push(held(&store, under(&format!("{stem}{ending}"))).await);
        }
        for claim in claims {
            assert_lists(&store, claim.key.prefix(), std::slice::from_ref(&claim)).await;
        }
    }

    pub(super) async fn the_pages_hold_every_unfinished_key(store: Keys) {
        let prefix = unique();
        let mut claims = Vec::new();
        for _ in 0..6 {
            let racers = (0..100).map(|_| {
                let store = store.clone();
                let claim = under(&prefix);
                async move { held(&store, claim).await }
            });
            claims.extend(race(racers).await);
        }
        assert_lists(&store, &prefix, &claims).await;
    }

    pub(super) async fn a_cursor_that_cannot_be_read_is_refused(store: Keys) {
        let answer = store.list_unfinished(&unique(), Some("no cursor")).await;
        assert_eq!(answer.unwrap_err().kind(), StoreErrorKind::Config);
    }
}
