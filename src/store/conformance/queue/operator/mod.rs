//! The cases for a queue store's provided methods.

mod amending;
mod fixture;
mod lanes;
pub(in crate::store::conformance) mod reclaim;
pub(in crate::store::conformance) mod replay;
mod steering;

/// Passes the list of cases to another macro.
#[doc(hidden)]
#[macro_export]
macro_rules! __operator_queue_cases {
    ($then:path, $($argument:tt)+) => {
        $then! { $($argument)+;
            amending: [
                an_amendment_needs_the_expected_queue_state_and_history
                every_change_replaces_the_history
                a_batch_of_200_is_answered_in_order
                a_replay_resets_the_counters_and_keeps_the_content
                a_replayed_message_is_not_purged
                a_cancelled_message_stops_duplicates_until_it_is_purged
                an_erased_message_keeps_its_labels_and_stops_duplicates
                subscribers_hear_of_what_an_amendment_lets_run
                a_cancellation_and_a_fetch_never_both_win
                one_of_many_operators_replays_a_message
            ]
            lanes: [
                replayed_and_revived_messages_run_in_the_order_stored
                a_replayed_message_waits_for_a_fetched_head
                only_a_message_that_waits_for_a_retry_is_run_now
                cancelling_a_head_frees_its_follower
                cancelling_a_follower_frees_nothing
                one_batch_cancels_a_head_and_its_next_followers
                a_dead_letter_that_is_cancelled_or_discarded_frees_only_a_lane_that_it_holds
                the_head_of_a_lane_is_named_in_every_state
            ]
            steering: [
                the_store_says_that_it_has_the_methods
                a_pause_is_kept_for_its_queue_and_changes_nothing_else
                a_fetch_passes_over_a_backlog_of_the_tenants_named
                tenants_to_pass_over_are_compared_exactly
                a_fetch_that_passes_over_tenants_keeps_the_rules_of_a_fetch
                messages_enqueued_in_order_keep_it_and_get_their_own_outcomes
                a_listing_by_entity_keeps_to_the_entity_and_the_filter
            ]
        }
    };
}

__operator_queue_cases!(
    crate::store::conformance::case_table,
    dyn crate::store::QueueStore
);
