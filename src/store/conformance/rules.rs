//! The cases of `rules_conformance!`. It is the macro that this release adds, so cases that a store
//! of an earlier release need not pass belong here.

pub(super) mod keys {
    use crate::store::conformance::keys::{forget, model};

    /// Passes the list of cases to another macro.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __rules_key_cases {
        ($then:path, $($argument:tt)+) => {
            $then! { $($argument)+;
                forget: [
                    a_key_is_forgotten_once_in_the_state_that_was_shown_and_in_no_other
                    a_key_of_another_owner_is_not_forgotten
                    a_key_that_ran_again_after_it_was_shown_stays
                    a_key_whose_owner_went_on_after_it_was_shown_stays
                    an_expired_key_does_not_count_as_forgotten
                    a_claim_that_races_with_forgetting_keeps_its_key
                    one_of_128_operators_forgets_a_key
                ]
                model: [
                    every_method_agrees_with_the_rules
                ]
            }
        };
    }

    __rules_key_cases!(
        crate::store::conformance::case_table,
        dyn crate::store::KeyStore
    );
}

pub(super) mod queue {
    use crate::store::conformance::queue::model;
    use crate::store::conformance::queue::operator::{reclaim, replay};

    /// Passes the list of cases to another macro.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __rules_queue_cases {
        ($then:path, $($argument:tt)+) => {
            $then! { $($argument)+;
                reclaim: [
                    only_a_message_whose_lease_is_over_is_reclaimed
                ]
                replay: [
                    messages_that_were_stored_without_order_are_replayed_without_it
                    a_replay_keeps_a_lane_that_the_labels_do_not_give
                ]
                model: [
                    every_method_agrees_with_the_rules
                ]
            }
        };
    }

    __rules_queue_cases!(
        crate::store::conformance::case_table,
        dyn crate::store::QueueStore
    );
}
