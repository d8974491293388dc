# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: StreamAllocRatioBelowFloor
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="below_floor"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocRatioBelowFloor, eval_time: 10m, exp_alerts: []}
      - alertname: StreamAllocRatioBelowFloor
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "critical"}
            exp_annotations:
              summary: Budget b is below its guaranteed floor
              runbook: docs/runbook.md#streamallocratiobelowfloor

  - name: StreamAllocBudgetNearlySpent
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="spent_early"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocBudgetNearlySpent, eval_time: 10m, exp_alerts: []}
      - alertname: StreamAllocBudgetNearlySpent
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "info"}
            exp_annotations:
              summary: Budget b has spent 95% or more, early in its window
              runbook: docs/runbook.md#streamallocbudgetnearlyspent

  - name: StreamAllocDeadlinePassedWithMoneyLeft
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="missed_deadline"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocDeadlinePassedWithMoneyLeft, eval_time: 14m, exp_alerts: []}
      - alertname: StreamAllocDeadlinePassedWithMoneyLeft
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "critical"}
            exp_annotations:
              summary: Budget b is past its deadline with money left
              runbook: docs/runbook.md#streamallocdeadlinepassedwithmoneyleft

  - name: StreamAllocOffersBeyondBounds
    interval: 1m
    input_series:
      - {series: 'stream_alloc_offers_total{job="j",budget="b"}', values: 0+100x40}
      - {series: 'stream_alloc_beyond_bounds_total{job="j",budget="b"}', values: 0+1x15 50+50x24}
    alert_rule_test:
      - {alertname: StreamAllocOffersBeyondBounds, eval_time: 15m, exp_alerts: []}
      - alertname: StreamAllocOffersBeyondBounds
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "warning"}
            exp_annotations:
              summary: Over 5% of the offers to budget b are beyond its bounds
              runbook: docs/runbook.md#streamallocoffersbeyondbounds

  - name: StreamAllocStreamSilent
    interval: 1m
    input_series:
      - {series: 'stream_alloc_offers_total{job="j",budget="b"}', values: 0+1x10 10x30}
      - {series: 'stream_alloc_utilization_ratio{job="j",budget="b"}', values: 0.5x40}
      - {series: 'stream_alloc_offers_total{job="j",budget="spent"}', values: 10x40}
      - {series: 'stream_alloc_utilization_ratio{job="j",budget="spent"}', values: 0.99x40}
      - {series: 'stream_alloc_active{job="j",budget="spent"}', values: 1x40}
      - {series: 'stream_alloc_active{job="j",budget="b"}', values: 1x40}
    alert_rule_test:
      - {alertname: StreamAllocStreamSilent, eval_time: 24m, exp_alerts: []}
      - alertname: StreamAllocStreamSilent
        eval_time: 32m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "warning"}
            exp_annotations:
              summary: Budget b has money to spend and has had no offer for 20 minutes
              runbook: docs/runbook.md#streamallocstreamsilent

  - name: StreamAllocLagGrowing
    interval: 1m
    input_series:
      - {series: 'stream_alloc_lag_seconds{job="j",partition="0"}', values: 0x10 20+20x30}
      - {series: 'stream_alloc_lag_seconds{job="j",partition="1"}', values: 9000-100x40}
    alert_rule_test:
      - {alertname: StreamAllocLagGrowing, eval_time: 12m, exp_alerts: []}
      - alertname: StreamAllocLagGrowing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: "j", partition: "0", severity: "warning"}
            exp_annotations:
              summary: Partition 0 is falling behind
              runbook: docs/runbook.md#streamalloclaggrowing

  - name: StreamAllocDeadLetters
    interval: 1m
    input_series:
      - {series: 'stream_alloc_dead_letters_total{job="j",reason="bad_json"}', values: 0x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocDeadLetters, eval_time: 9m, exp_alerts: []}
      - alertname: StreamAllocDeadLetters
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: "j", severity: "warning"}
            exp_annotations:
              summary: Input to j is being dead-lettered
              runbook: docs/runbook.md#streamallocdeadletters

  - name: StreamAllocPartitionWithoutOwner
    interval: 1m
    input_series:
      - {series: 'stream_alloc_partitions{job="j"}', values: 2x10 stale}
      - {series: 'stream_alloc_partition_ready{job="j",partition="0"}', values: 1x10 stale}
      - {series: 'stream_alloc_partition_ready{job="j",partition="1"}', values: 1x10 stale}
    alert_rule_test:
      - {alertname: StreamAllocPartitionWithoutOwner, eval_time: 10m, exp_alerts: []}
      - alertname: StreamAllocPartitionWithoutOwner
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: "j", severity: "critical"}
            exp_annotations:
              summary: A partition of j has no worker
              runbook: docs/runbook.md#streamallocpartitionwithoutowner

  - name: StreamAllocBudgetOverrun
    interval: 1m
    input_series:
      - {series: 'stream_alloc_overrun{job="j",budget="b"}', values: 0x10 3x60}
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="overrun"}', values: _x11 1x60}
      - {series: 'stream_alloc_problems{job="j",problem="overrun"}', values: 0x10 2x60}
      - {series: 'stream_alloc_overrun{job="j",budget="lucky-clicks"}', values: 0x10 1x60}
    alert_rule_test:
      - {alertname: StreamAllocBudgetOverrun, eval_time: 50m, exp_alerts: []}
      - alertname: StreamAllocBudgetOverrun
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "critical"}
            exp_annotations:
              summary: A late win or a lowered amount has put budget b past its amount. If a cost was wrong, stream-alloc adjust mends it
              runbook: docs/runbook.md#streamallocbudgetoverrun
          - exp_labels: {job: "j", severity: "critical"}
            exp_annotations:
              summary: A late win or a lowered amount has put budget (see stream-alloc status) past its amount. If a cost was wrong, stream-alloc adjust mends it
              runbook: docs/runbook.md#streamallocbudgetoverrun

  - name: StreamAllocEventsLost
    interval: 1m
    input_series:
      - {series: 'stream_alloc_lost_events_total{job="j"}', values: 7x90}
    alert_rule_test:
      - {alertname: StreamAllocEventsLost, eval_time: 70m, exp_alerts: []}
      - alertname: StreamAllocEventsLost
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: "j", severity: "critical"}
            exp_annotations:
              summary: Retention removed events of j before they were decided
              runbook: docs/runbook.md#streamalloceventslost

  - name: StreamAllocFeedDisconnected
    interval: 1m
    input_series:
      - {series: 'stream_alloc_feed_connected{job="j",instance="f"}', values: 1x10 0x30}
    alert_rule_test:
      - {alertname: StreamAllocFeedDisconnected, eval_time: 11m, exp_alerts: []}
      - alertname: StreamAllocFeedDisconnected
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: "j", instance: "f", severity: "warning"}
            exp_annotations:
              summary: Feed f has lost its source or Kafka
              runbook: docs/runbook.md#streamallocfeeddisconnected

  - name: StreamAllocSkippingTheMarket
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="skipping"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocSkippingTheMarket, eval_time: 24m, exp_alerts: []}
      - alertname: StreamAllocSkippingTheMarket
        eval_time: 26m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "warning"}
            exp_annotations:
              summary: Budget b has skipped every offer for 15 minutes
              runbook: docs/runbook.md#streamallocskippingthemarket

  - name: StreamAllocBudgetWillFallShort
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="falling_short"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocBudgetWillFallShort, eval_time: 24m, exp_alerts: []}
      - alertname: StreamAllocBudgetWillFallShort
        eval_time: 26m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "warning"}
            exp_annotations:
              summary: Budget b expects to spend less than 80% of its amount
              runbook: docs/runbook.md#streamallocbudgetwillfallshort

  - name: StreamAllocTotalSpent
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="total_spent"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocTotalSpent, eval_time: 10m, exp_alerts: []}
      - alertname: StreamAllocTotalSpent
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "warning"}
            exp_annotations:
              summary: Budget b has used up its total
              runbook: docs/runbook.md#streamalloctotalspent

  - name: StreamAllocOrderOverdue
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="overdue_orders"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocOrderOverdue, eval_time: 10m, exp_alerts: []}
      - alertname: StreamAllocOrderOverdue
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "critical"}
            exp_annotations:
              summary: Budget b has an order with no final fill
              runbook: docs/runbook.md#streamallocorderoverdue

  - name: StreamAllocLeaseUnaccounted
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="unaccounted_leases"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocLeaseUnaccounted, eval_time: 14m, exp_alerts: []}
      - alertname: StreamAllocLeaseUnaccounted
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "warning"}
            exp_annotations:
              summary: A bidder has gone silent with money of budget b
              runbook: docs/runbook.md#streamallocleaseunaccounted

  - name: StreamAllocPartitionStalled
    interval: 1m
    input_series:
      - {series: 'stream_alloc_blocked_seconds{job="j",partition="0"}', values: 0 50 0x7 30+60x30}
    alert_rule_test:
      - {alertname: StreamAllocPartitionStalled, eval_time: 2m, exp_alerts: []}
      - alertname: StreamAllocPartitionStalled
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: "j", partition: "0", severity: "critical"}
            exp_annotations:
              summary: An open transaction is holding up partition 0
              runbook: docs/runbook.md#streamallocpartitionstalled

  - name: StreamAllocPartitionStopped
    interval: 1m
    input_series:
      - {series: 'stream_alloc_partition_stopped{job="j",partition="0"}', values: 0x9 1x10}
      - {series: 'stream_alloc_partition_stopped{job="j",partition="1"}', values: 0x20}
    alert_rule_test:
      - {alertname: StreamAllocPartitionStopped, eval_time: 9m, exp_alerts: []}
      - alertname: StreamAllocPartitionStopped
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: "j", partition: "0", severity: "critical"}
            exp_annotations:
              summary: A fault has stopped partition 0, and it waits for an operator
              runbook: docs/runbook.md#streamallocpartitionstopped

  - name: StreamAllocClockAhead
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="clock_ahead"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocClockAhead, eval_time: 10m, exp_alerts: []}
      - alertname: StreamAllocClockAhead
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "critical"}
            exp_annotations:
              summary: A wrong clock on a broker has put budget b into the future
              runbook: docs/runbook.md#streamallocclockahead

  - name: StreamAllocClosingStuck
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="closing_stuck"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocClosingStuck, eval_time: 14m, exp_alerts: []}
      - alertname: StreamAllocClosingStuck
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "warning"}
            exp_annotations:
              summary: Budget b is within finish_before and cannot trade what is left
              runbook: docs/runbook.md#streamallocclosingstuck

  - name: StreamAllocOrdersFailing
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="failing_orders"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocOrdersFailing, eval_time: 14m, exp_alerts: []}
      - alertname: StreamAllocOrdersFailing
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "warning"}
            exp_annotations:
              summary: The orders of budget b keep filling nothing
              runbook: docs/runbook.md#streamallocordersfailing

  - name: StreamAllocPriceUnconfirmed
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="unconfirmed_price"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocPriceUnconfirmed, eval_time: 14m, exp_alerts: []}
      - alertname: StreamAllocPriceUnconfirmed
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "warning"}
            exp_annotations:
              summary: Budget b trades nothing, since no price is seconded
              runbook: docs/runbook.md#streamallocpriceunconfirmed

  - name: StreamAllocTargetMissed
    interval: 1m
    input_series:
      - {series: 'stream_alloc_problems{job="j",budget="b",problem="missed_target"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: StreamAllocTargetMissed, eval_time: 24m, exp_alerts: []}
      - alertname: StreamAllocTargetMissed
        eval_time: 26m
        exp_alerts:
          - exp_labels: {job: "j", budget: "b", severity: "warning"}
            exp_annotations:
              summary: Budget b gets less than its target for what it spends
              runbook: docs/runbook.md#streamalloctargetmissed
