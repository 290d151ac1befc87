//! The cases for a queue store. Each file of cases imports `fixture`, and no other cases.

mod contents;
mod fixture;
mod lanes;
mod leases;
mod listing;
pub(super) mod model;
pub(super) mod operator;
mod races;

use crate::store::QueueStore;

/// Passes the list of cases to another macro.
#[doc(hidden)]
#[macro_export]
macro_rules! __queue_store_cases {
    ($then:path, $($argument:tt)+) => {
        $then! { $($argument)+;
            contents: [
                a_message_is_read_and_fetched_as_it_was_enqueued
                a_payload_of_25_mib_comes_back_whole
                a_duplicate_changes_nothing_unless_it_revives_a_dead_letter
                labels_are_kept_and_compared_exactly
                the_id_alone_decides_what_is_a_duplicate
                queues_do_not_see_each_other
                revival_resets_the_counters_and_keeps_the_history
                only_a_dead_letter_can_be_revived_or_discarded
                purging_takes_only_processed_messages_past_their_retention
                subscribers_hear_of_new_revived_and_unblocked_messages
            ]
            lanes: [
                a_lane_runs_one_at_a_time_in_the_order_stored
                a_retrying_head_holds_back_its_followers_and_nobody_else
                many_followers_do_not_hide_a_message_that_can_run
                an_abandoned_head_runs_again_before_its_follower
                a_dead_letter_frees_its_lane_and_discarding_it_frees_nothing_more
                a_dead_letter_holds_its_lane_until_it_is_revived_or_discarded
                a_revived_message_waits_for_a_fetched_head_and_then_goes_first
                a_revived_message_and_an_unfetched_head_run_one_after_the_other
                a_redelivered_dead_letter_rejoins_its_first_lane
            ]
            leases: [
                a_fetch_keeps_to_its_limit_and_prefers_what_has_been_ready_longest
                a_fetch_stops_once_its_payloads_reach_max_bytes
                a_tenant_filter_finds_its_messages_behind_those_of_others
                a_lease_that_is_over_is_taken_and_counted_as_a_recovery
                an_owner_settles_after_its_lease_if_nobody_took_over
                a_stale_owner_settles_nothing
                a_repeated_settlement_changes_nothing_more
                a_batch_of_settlements_is_answered_in_order
                progress_is_replaced_only_when_it_is_given
                a_retry_runs_when_it_is_due_and_not_before
                durations_of_ten_years_do_not_overflow
            ]
            listing: [
                an_unknown_queue_is_empty
                a_count_gives_the_age_of_the_oldest_message_in_the_state
                pages_go_from_newest_to_oldest_with_no_gap_or_repeat
                a_listing_has_everything_but_headers_and_payloads
                a_listing_filters_by_state
                every_filter_that_is_set_must_match
            ]
            model: [
                random_calls_agree_with_the_model
            ]
            races: [
                one_of_128_deliveries_stores_or_revives_a_message
                concurrent_fetchers_never_share_a_message
                a_late_settlement_and_a_takeover_never_both_win
                a_message_that_joins_as_the_head_leaves_is_not_stranded
                one_of_many_operators_revives_or_discards_a_dead_letter
                busy_lanes_never_run_two_at_once_or_out_of_order_and_strand_nothing
            ]
        }
    };
}

__queue_store_cases!(super::case_table, dyn QueueStore);
