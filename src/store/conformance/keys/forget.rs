//! The cases for a key store that forgets a key only as it was shown.

use super::*;
use crate::store::OwnerToken;

const STATES: [KeyState; 4] = [
    KeyState::InProgress,
    KeyState::Abandoned,
    KeyState::Completed,
    KeyState::Failed,
];

async fn forget(store: &Keys, claim: &Claim, shown: &KeyRecord) -> bool {
    store.forget_if_unchanged(&claim.key, shown).await.unwrap()
}

/// A key in each state, by each way into it.
async fn of_every_kind(store: &Keys) -> Vec<Claim> {
    let mut claims = Vec::from(in_every_state(store).await);
    let (_, recovering) = taken_over(store).await;
    let (_, released) = taken_over(store).await;
    assert_eq!(release(store, &released).await, Applied);
    claims.extend([recovering, released]);
    if store.keeps_steps() {
        let failed = held(store, fresh()).await;
        store.save_step(&failed, "step".into()).await.unwrap();
        assert_eq!(store.keep_for_retry(&failed).await.unwrap(), Applied);
        claims.push(failed);
    }
    claims
}

pub(in crate::store::conformance) async fn a_key_is_forgotten_once_in_the_state_that_was_shown_and_in_no_other(
    store: Keys,
) {
    for first in of_every_kind(&store).await {
        let shown = record(&store, &first).await;
        for state in STATES.into_iter().filter(|state| *state != shown.state) {
            let other = KeyRecord {
                state,
                ..shown.clone()
            };
            assert!(
                !forget(&store, &first, &other).await,
                "{shown:?} as {state:?}"
            );
        }
        assert!(forget(&store, &first, &shown).await, "{shown:?}");
        assert!(!forget(&store, &first, &shown).await, "{shown:?}");
        assert_eq!(claim(&store, &retry(&first)).await, NEW);
    }
}

pub(in crate::store::conformance) async fn a_key_of_another_owner_is_not_forgotten(store: Keys) {
    for first in of_every_kind(&store).await {
        let shown = record(&store, &first).await;
        assert_eq!(shown.owner, Some(first.owner));
        for owner in [Some(OwnerToken::random()), None] {
            let other = KeyRecord {
                owner,
                ..shown.clone()
            };
            assert!(!forget(&store, &first, &other).await, "{shown:?}");
        }
        assert_eq!(state(&store, &first).await, Some(shown.state));
    }
}

pub(in crate::store::conformance) async fn a_key_that_ran_again_after_it_was_shown_stays(
    store: Keys,
) {
    let first = abandoned(&store).await;
    let shown = record(&store, &first).await;
    let second = retry(&first);
    assert_eq!(claim(&store, &second).await, RECOVERED);
    assert!(!forget(&store, &first, &shown).await);

    // It is abandoned again, so only the owner tells the two runs apart.
    assert_eq!(release(&store, &second).await, Applied);
    assert!(!forget(&store, &first, &shown).await);
    assert_eq!(state(&store, &first).await, Some(shown.state));
}

pub(in crate::store::conformance) async fn a_key_whose_owner_went_on_after_it_was_shown_stays(
    store: Keys,
) {
    let first = abandoned(&store).await;
    let shown = record(&store, &first).await;
    assert_eq!(renew(&store, &first).await, Applied);
    assert!(!forget(&store, &first, &shown).await);

    let running = record(&store, &first).await;
    assert_eq!(complete(&store, &first, RESPONSE).await, Applied);
    assert!(!forget(&store, &first, &shown).await);
    assert!(!forget(&store, &first, &running).await);
    assert_eq!(replay(&store, &retry(&first)).await, RESPONSE);
}

pub(in crate::store::conformance) async fn an_expired_key_does_not_count_as_forgotten(store: Keys) {
    let first = held(&store, fresh()).await;
    let shown = KeyRecord {
        state: KeyState::Completed,
        ..record(&store, &first).await
    };
    let brief = Claim {
        retention: SHORT,
        ..first
    };
    assert_eq!(complete(&store, &brief, RESPONSE).await, Applied);
    lapse().await;
    assert!(!forget(&store, &brief, &shown).await);
}

/// Whichever comes first, the key is the claim's afterwards.
pub(in crate::store::conformance) async fn a_claim_that_races_with_forgetting_keeps_its_key(
    store: Keys,
) {
    let racers = (0..RACERS).map(|_| {
        let store = store.clone();
        async move {
            let first = abandoned(&store).await;
            let shown = record(&store, &first).await;
            let second = retry(&first);
            let claiming = async {
                // A row that is being deleted is locked, and so counts as in progress.
                loop {
                    match claim(&store, &second).await {
                        InProgress => pause().await,
                        outcome => return outcome,
                    }
                }
            };
            let (forgotten, outcome) = tokio::join!(forget(&store, &first, &shown), claiming);
            assert_eq!(outcome, if forgotten { NEW } else { RECOVERED });
            assert_eq!(record(&store, &first).await.owner, Some(second.owner));
        }
    });
    race(racers).await;
}

pub(in crate::store::conformance) async fn one_of_128_operators_forgets_a_key(store: Keys) {
    let first = completed(&store, fresh()).await;
    let shown = record(&store, &first).await;
    let racers = (0..RACERS).map(|_| {
        let store = store.clone();
        let first = first.clone();
        let shown = shown.clone();
        async move { forget(&store, &first, &shown).await }
    });
    assert_eq!(tally(&race(racers).await, &true), 1);
}
