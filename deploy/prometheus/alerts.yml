# Budgets past --max-budget-series share series of stream_alloc_problems that have no budget label,
# so they raise the same alerts, once for each job.
groups:
  - name: stream-alloc
    rules:
      - alert: StreamAllocRatioBelowFloor
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="below_floor"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Budget {{ or $labels.budget "(see stream-alloc status)" }} is below its guaranteed floor
          runbook: docs/runbook.md#streamallocratiobelowfloor

      - alert: StreamAllocBudgetNearlySpent
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="spent_early"}) > 0
        for: 1m
        labels: {severity: info}
        annotations:
          summary: Budget {{ or $labels.budget "(see stream-alloc status)" }} has spent 95% or more, early in its window
          runbook: docs/runbook.md#streamallocbudgetnearlyspent

      - alert: StreamAllocDeadlinePassedWithMoneyLeft
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="missed_deadline"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Budget {{ or $labels.budget "(see stream-alloc status)" }} is past its deadline with money left
          runbook: docs/runbook.md#streamallocdeadlinepassedwithmoneyleft

      - alert: StreamAllocOffersBeyondBounds
        expr: |
          sum by (job, budget) (rate(stream_alloc_beyond_bounds_total[10m]))
          / sum by (job, budget) (rate(stream_alloc_offers_total[10m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of the offers to budget {{ $labels.budget }} are beyond its bounds
          runbook: docs/runbook.md#streamallocoffersbeyondbounds

      - alert: StreamAllocStreamSilent
        expr: |
          sum by (job, budget) (increase(stream_alloc_offers_total[15m])) == 0
          and max by (job, budget) (stream_alloc_active) == 1
          and max by (job, budget) (stream_alloc_utilization_ratio) < 0.95
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Budget {{ $labels.budget }} has money to spend and has had no offer for 20 minutes
          runbook: docs/runbook.md#streamallocstreamsilent

      - alert: StreamAllocLagGrowing
        expr: |
          max by (job, partition) (stream_alloc_lag_seconds > 30 and deriv(stream_alloc_lag_seconds[5m]) > 0)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Partition {{ $labels.partition }} is falling behind
          runbook: docs/runbook.md#streamalloclaggrowing

      - alert: StreamAllocDeadLetters
        expr: |
          sum by (job) (increase(stream_alloc_dead_letters_total[10m])) > 0
          or sum by (job) (increase(stream_alloc_feed_messages_total{outcome="unreadable"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Input to {{ $labels.job }} is being dead-lettered
          runbook: docs/runbook.md#streamallocdeadletters

      - alert: StreamAllocPartitionWithoutOwner
        expr: |
          max by (job) (max_over_time(stream_alloc_partitions[1d]))
          > (count by (job) (max by (job, partition) (stream_alloc_partition_ready) == 1)
          or 0 * max by (job) (max_over_time(stream_alloc_partitions[1d])))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A partition of {{ $labels.job }} has no worker
          runbook: docs/runbook.md#streamallocpartitionwithoutowner

      - alert: StreamAllocBudgetOverrun
        expr: |
          max by (job, budget) (stream_alloc_overrun)
          > (max by (job, budget) (max_over_time(stream_alloc_overrun[1h] offset 30m))
          or 0 * max by (job, budget) (stream_alloc_overrun))
          and on (job, budget) stream_alloc_problems{problem=~"overrun|earlier_overrun"}
          or max by (job) (
            sum by (job, problem) (stream_alloc_problems{budget="", problem=~"overrun|earlier_overrun"})
            > (sum by (job, problem) (stream_alloc_problems{budget=""} offset 30m)
            or 0 * sum by (job, problem) (stream_alloc_problems)))
        labels: {severity: critical}
        annotations:
          summary: A late win or a lowered amount has put budget {{ or $labels.budget "(see stream-alloc status)" }} past its amount. If a cost was wrong, stream-alloc adjust mends it
          runbook: docs/runbook.md#streamallocbudgetoverrun

      - alert: StreamAllocEventsLost
        expr: |
          sum by (job) (stream_alloc_lost_events_total unless stream_alloc_lost_events_total offset 1h == stream_alloc_lost_events_total) > 0
        labels: {severity: critical}
        annotations:
          summary: Retention removed events of {{ $labels.job }} before they were decided
          runbook: docs/runbook.md#streamalloceventslost

      - alert: StreamAllocFeedDisconnected
        expr: |
          min by (job, instance) (stream_alloc_feed_connected) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Feed {{ $labels.instance }} has lost its source or Kafka
          runbook: docs/runbook.md#streamallocfeeddisconnected

      - alert: StreamAllocSkippingTheMarket
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="skipping"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Budget {{ or $labels.budget "(see stream-alloc status)" }} has skipped every offer for 15 minutes
          runbook: docs/runbook.md#streamallocskippingthemarket

      - alert: StreamAllocBudgetWillFallShort
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="falling_short"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Budget {{ or $labels.budget "(see stream-alloc status)" }} expects to spend less than 80% of its amount
          runbook: docs/runbook.md#streamallocbudgetwillfallshort

      - alert: StreamAllocTotalSpent
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="total_spent"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Budget {{ or $labels.budget "(see stream-alloc status)" }} has used up its total
          runbook: docs/runbook.md#streamalloctotalspent

      - alert: StreamAllocOrderOverdue
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="overdue_orders"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Budget {{ or $labels.budget "(see stream-alloc status)" }} has an order with no final fill
          runbook: docs/runbook.md#streamallocorderoverdue

      - alert: StreamAllocLeaseUnaccounted
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="unaccounted_leases"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A bidder has gone silent with money of budget {{ or $labels.budget "(see stream-alloc status)" }}
          runbook: docs/runbook.md#streamallocleaseunaccounted

      - alert: StreamAllocPartitionStalled
        expr: |
          max by (job, partition) (stream_alloc_blocked_seconds) > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: An open transaction is holding up partition {{ $labels.partition }}
          runbook: docs/runbook.md#streamallocpartitionstalled

      - alert: StreamAllocPartitionStopped
        expr: |
          max by (job, partition) (stream_alloc_partition_stopped) > 0
        labels: {severity: critical}
        annotations:
          summary: A fault has stopped partition {{ $labels.partition }}, and it waits for an operator
          runbook: docs/runbook.md#streamallocpartitionstopped

      - alert: StreamAllocClockAhead
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="clock_ahead"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A wrong clock on a broker has put budget {{ or $labels.budget "(see stream-alloc status)" }} into the future
          runbook: docs/runbook.md#streamallocclockahead

      - alert: StreamAllocClosingStuck
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="closing_stuck"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Budget {{ or $labels.budget "(see stream-alloc status)" }} is within finish_before and cannot trade what is left
          runbook: docs/runbook.md#streamallocclosingstuck

      - alert: StreamAllocOrdersFailing
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="failing_orders"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The orders of budget {{ or $labels.budget "(see stream-alloc status)" }} keep filling nothing
          runbook: docs/runbook.md#streamallocordersfailing

      - alert: StreamAllocPriceUnconfirmed
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="unconfirmed_price"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Budget {{ or $labels.budget "(see stream-alloc status)" }} trades nothing, since no price is seconded
          runbook: docs/runbook.md#streamallocpriceunconfirmed

      - alert: StreamAllocTargetMissed
        expr: |
          max by (job, budget) (stream_alloc_problems{problem="missed_target"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Budget {{ or $labels.budget "(see stream-alloc status)" }} gets less than its target for what it spends
          runbook: docs/runbook.md#streamalloctargetmissed
