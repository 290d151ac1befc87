# Prometheus alerting rules for idempotency-guard. Add this file to `rule_files`.
#
# A counter is exported only once it has counted something, and `increase` cannot see that first
# step. So each rule on a rare event also fires for a series that has just appeared.
groups:
  - name: idempotency-guard
    rules:
      - alert: IdempotencyClaimLost
        expr: >-
          increase(idempotency_claims_lost[10m]) > 0
          or (idempotency_claims_lost
          unless idempotency_claims_lost offset 10m)
        labels:
          severity: critical
        annotations:
          summary: An attempt was taken over while it ran, so a handler may have run twice.
      - alert: IdempotencySaveAbandoned
        expr: >-
          increase(idempotency_saves_abandoned[10m]) > 0
          or (idempotency_saves_abandoned
          unless idempotency_saves_abandoned offset 10m)
        labels:
          severity: critical
        annotations:
          summary: A response was sent but never saved, so its retry will run again.
      - alert: IdempotencyFailedOpen
        expr: >-
          increase(idempotency_requests_unguarded[10m]) > 0
          or (idempotency_requests_unguarded
          unless idempotency_requests_unguarded offset 10m)
        labels:
          severity: critical
        annotations:
          summary: Handlers ran unguarded during a store outage.
      - alert: IdempotencyRecoveries
        expr: >-
          increase(idempotency_claims_recovered[10m]) > 0
          or (idempotency_claims_recovered
          unless idempotency_claims_recovered offset 10m)
        labels:
          severity: warning
        annotations:
          summary: Processes are crashing, or stalling for longer than claim_ttl.
      - alert: IdempotencyStepUnused
        expr: >-
          increase(idempotency_steps_unused[10m]) > 0
          or (idempotency_steps_unused
          unless idempotency_steps_unused offset 10m)
        labels:
          severity: warning
        annotations:
          summary: A request completed without one of its saved steps, which may have been renamed.
      - alert: IdempotencyRefusing
        expr: >-
          increase(idempotency_rejections_total{kind=~"store-unavailable|not-saved|overloaded"}[10m]) > 0
          or (idempotency_rejections_total{kind=~"store-unavailable|not-saved|overloaded"}
          unless idempotency_rejections_total{kind=~"store-unavailable|not-saved|overloaded"} offset 10m)
        labels:
          severity: critical
        annotations:
          summary: Keyed requests are being refused with 503.
      - alert: IdempotencyMisused
        expr: >-
          increase(idempotency_rejections_total{kind=~"miswired|not-committed"}[10m]) > 0
          or (idempotency_rejections_total{kind=~"miswired|not-committed"}
          unless idempotency_rejections_total{kind=~"miswired|not-committed"} offset 10m)
        labels:
          severity: critical
        annotations:
          summary: A layer is miswired, or a handler does not commit its transaction.
      - alert: IdempotencyMismatches
        expr: >-
          increase(idempotency_fingerprint_mismatches_total[10m]) > 10
        labels:
          severity: warning
        annotations:
          summary: A client reuses keys, or changes its credentials on a route without a scope.
      - alert: IdempotencyPurgeBehind
        expr: >-
          increase(idempotency_purge_total[15m]) > 0
          unless increase(idempotency_purge_latency_count[15m]) > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: One sweep has gone on for over an hour. Records may expire faster than the store deletes them.
      - alert: InboxRefusing
        expr: >-
          increase(inbox_messages_invalid[10m]) > 0
          or (inbox_messages_invalid
          unless inbox_messages_invalid offset 10m)
        labels:
          severity: warning
        annotations:
          summary: Webhooks are being refused with a 4xx and not stored. Check the secret.
      - alert: InboxUnavailable
        expr: >-
          increase(inbox_messages_unavailable[10m]) > 0
          or (inbox_messages_unavailable
          unless inbox_messages_unavailable offset 10m)
        labels:
          severity: critical
        annotations:
          summary: Webhooks are being refused with 503, and not every sender tries again.
      - alert: InboxDeadLetters
        expr: >-
          increase(inbox_messages_dead_lettered[10m]) > 0
          or (inbox_messages_dead_lettered
          unless inbox_messages_dead_lettered offset 10m)
        labels:
          severity: warning
        annotations:
          summary: A webhook has become a dead letter.
      - alert: InboxUnmatched
        expr: >-
          increase(inbox_messages_unmatched[10m]) > 0
          or (inbox_messages_unmatched
          unless inbox_messages_unmatched offset 10m)
        labels:
          severity: info
        annotations:
          summary: A webhook matched no handler.
      - alert: InboxBacklog
        expr: >-
          inbox_queue_oldest_age_seconds > 300
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Webhooks are not being handled.
      - alert: OutboxDeadLetters
        expr: >-
          increase(outbox_messages_dead_lettered[10m]) > 0
          or (outbox_messages_dead_lettered
          unless outbox_messages_dead_lettered offset 10m)
        labels:
          severity: warning
        annotations:
          summary: An outgoing event has become a dead letter.
      - alert: OutboxBacklog
        expr: >-
          outbox_queue_oldest_age_seconds > 300
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Outgoing events are not being published.
