# promtool test rules tests/system/rules.yml
rule_files: [../../config/rules.yml]
evaluation_interval: 1m

tests:
  - name: each kind has its own alert, even from a controller that names no target
    interval: 1m
    input_series:
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="routing"}', values: 0 1 0}
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 0 1 0}
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="role"}', values: 0 1 0}
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="placement"}', values: 0 1 0}
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="protocol"}', values: 0 1 0}
      - {series: 'up{cluster="prod",job="quorumscope-controller",instance="a"}', values: 1x2}
    promql_expr_test:
      - eval_time: 0m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples: []
      - eval_time: 1m
        expr: count by (alertname, kind, severity) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="RoutingChangeRecommended",kind="routing",severity="info"}', value: 1}
          - {labels: '{alertname="LeaderMoveRecommended",kind="leader",severity="info"}', value: 1}
          - {labels: '{alertname="RoleChangeRecommended",kind="role",severity="info"}', value: 1}
          - {labels: '{alertname="PlacementChangeRecommended",kind="placement",severity="info"}', value: 1}
          - {labels: '{alertname="ProtocolSwitchRecommended",kind="protocol",severity="info"}', value: 1}
      - eval_time: 2m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples: []

  - name: two controllers raise one alert, in words
    interval: 1m
    input_series:
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 1x1}
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="b",kind="leader"}', values: 1x1}
      - {series: 'quorumscope_recommendation_target_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",target="leader=london",purpose="speed"}', values: 1x1}
      - {series: 'quorumscope_recommendation_target_info{cluster="prod",job="quorumscope-controller",instance="b",kind="leader",target="leader=london",purpose="speed"}', values: 1x1}
      - {series: 'quorumscope_recommendation_action_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",phase="firing",action="Move the leader from tokyo to london"}', values: 1x1}
      - {series: 'quorumscope_current_latency_seconds{cluster="prod",job="quorumscope-controller",instance="a"}', values: 0.125x1}
      - {series: 'quorumscope_recommended_latency_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 0.1x1}
    alert_rule_test:
      - eval_time: 1m
        alertname: LeaderMoveRecommended
        exp_alerts:
          - exp_labels: {cluster: prod, kind: leader, severity: info, target: leader=london}
            exp_annotations:
              summary: Move the leader from tokyo to london.
              description: It would save 25ms of mean latency. Act only while this alert fires, and on no earlier one of its kind. `quorumscope status` gives the cause and the steps.
              purpose: speed

  - name: a gain is in the objective
    interval: 1m
    input_series:
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 1x1}
      - {series: 'quorumscope_recommendation_target_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",target="leader=london",purpose="speed"}', values: 1x1}
      - {series: 'quorumscope_recommendation_action_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",phase="firing",action="Move the leader from tokyo to london"}', values: 1x1}
      - {series: 'quorumscope_objective_info{cluster="prod",job="quorumscope-controller",instance="a",objective="p99"}', values: 1x1}
      - {series: 'quorumscope_current_latency_seconds{cluster="prod",job="quorumscope-controller",instance="a"}', values: 0.125x1}
      - {series: 'quorumscope_recommended_latency_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 0.1x1}
      - {series: 'quorumscope_recommendation_gain_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",objective="p99"}', values: 0.19x1}
      - {series: 'quorumscope_recommendation_p99_worse_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 0x1}
    alert_rule_test:
      - eval_time: 1m
        alertname: LeaderMoveRecommended
        exp_alerts:
          - exp_labels: {cluster: prod, kind: leader, severity: info, target: leader=london}
            exp_annotations:
              summary: Move the leader from tokyo to london.
              description: It would save 190ms of p99 latency. Act only while this alert fires, and on no earlier one of its kind. `quorumscope status` gives the cause and the steps.
              purpose: speed

  - name: a worse p99 is said
    interval: 1m
    input_series:
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 1x1}
      - {series: 'quorumscope_recommendation_target_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",target="leader=london",purpose="speed"}', values: 1x1}
      - {series: 'quorumscope_recommendation_action_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",phase="firing",action="Move the leader from tokyo to london"}', values: 1x1}
      - {series: 'quorumscope_objective_info{cluster="prod",job="quorumscope-controller",instance="a",objective="mean"}', values: 1x1}
      - {series: 'quorumscope_current_latency_seconds{cluster="prod",job="quorumscope-controller",instance="a"}', values: 0.125x1}
      - {series: 'quorumscope_recommended_latency_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 0.1x1}
      - {series: 'quorumscope_recommendation_gain_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",objective="mean"}', values: 0.025x1}
      - {series: 'quorumscope_recommendation_p99_worse_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 0.08x1}
    alert_rule_test:
      - eval_time: 1m
        alertname: LeaderMoveRecommended
        exp_alerts:
          - exp_labels: {cluster: prod, kind: leader, severity: info, target: leader=london}
            exp_annotations:
              summary: Move the leader from tokyo to london.
              description: It would save 25ms of mean latency. It would make p99 80ms worse. Act only while this alert fires, and on no earlier one of its kind. `quorumscope status` gives the cause and the steps.
              purpose: speed

  - name: a better mean is no gain when the objective is p99
    interval: 1m
    input_series:
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 1x1}
      - {series: 'quorumscope_recommendation_target_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",target="leader=london",purpose="health"}', values: 1x1}
      - {series: 'quorumscope_recommendation_action_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",phase="firing",action="Move the leader from tokyo to london"}', values: 1x1}
      - {series: 'quorumscope_objective_info{cluster="prod",job="quorumscope-controller",instance="a",objective="p99"}', values: 1x1}
      - {series: 'quorumscope_current_latency_seconds{cluster="prod",job="quorumscope-controller",instance="a"}', values: 0.125x1}
      - {series: 'quorumscope_recommended_latency_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 0.1x1}
      - {series: 'quorumscope_recommendation_gain_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",objective="p99"}', values: -0.01x1}
      - {series: 'quorumscope_recommendation_p99_worse_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 0x1}
    alert_rule_test:
      - eval_time: 1m
        alertname: LeaderMoveRecommended
        exp_alerts:
          - exp_labels: {cluster: prod, kind: leader, severity: info, target: leader=london}
            exp_annotations:
              summary: Move the leader from tokyo to london.
              description: It is for the cluster's health, and need not be faster. Act only while this alert fires, and on no earlier one of its kind. `quorumscope status` gives the cause and the steps.
              purpose: health

  - name: a changed target is another alert, and a move for health claims no gain
    interval: 1m
    input_series:
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 1x1}
      - {series: 'quorumscope_recommendation_target_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",target="leader=london",purpose="speed"}', values: 1 stale}
      - {series: 'quorumscope_recommendation_target_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",target="leader=ohio",purpose="health"}', values: _ 1}
      - {series: 'quorumscope_recommendation_action_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",phase="firing",action="Move the leader from tokyo to ohio"}', values: _ 1}
      - {series: 'quorumscope_current_latency_seconds{cluster="prod",job="quorumscope-controller",instance="a"}', values: 0.1x1}
      - {series: 'quorumscope_recommended_latency_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 0.125x1}
    promql_expr_test:
      - eval_time: 0m
        expr: count by (target) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{target="leader=london"}', value: 1}
    alert_rule_test:
      - eval_time: 1m
        alertname: LeaderMoveRecommended
        exp_alerts:
          - exp_labels: {cluster: prod, kind: leader, severity: info, target: leader=ohio}
            exp_annotations:
              summary: Move the leader from tokyo to ohio.
              description: It is for the cluster's health, and need not be faster. Act only while this alert fires, and on no earlier one of its kind. `quorumscope status` gives the cause and the steps.
              purpose: health

  - name: an outage of the controller resolves nothing
    interval: 1m
    input_series:
      - {series: 'up{cluster="prod",job="quorumscope-controller",instance="a"}', values: 1 0x9 1}
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 1 stale _x9 0}
      - {series: 'quorumscope_recommendation_target_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",target="leader=london",purpose="speed"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="AgentSilent",site="tokyo"}', values: 1 stale}
    alert_rule_test:
      - eval_time: 10m
        alertname: LeaderMoveRecommended
        exp_alerts:
          - exp_labels: {cluster: prod, kind: leader, severity: info, target: leader=london}
            exp_annotations:
              summary: A change of leader was last recommended.
              description: Act only while this alert fires, and on no earlier one of its kind. `quorumscope status` gives the cause and the steps.
              purpose: unknown
      - eval_time: 10m
        alertname: AgentSilent
        exp_alerts:
          - exp_labels: {cluster: prod, site: tokyo, severity: warning}
            exp_annotations:
              summary: No measurements come from tokyo.
    promql_expr_test:
      - eval_time: 1m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="LeaderMoveRecommended"}', value: 1}
          - {labels: '{alertname="AgentSilent"}', value: 1}
      - eval_time: 3m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="LeaderMoveRecommended"}', value: 1}
          - {labels: '{alertname="AgentSilent"}', value: 1}
          - {labels: '{alertname="QuorumscopeControllerDown"}', value: 1}
      - eval_time: 11m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples: []

  - name: each problem has its own alert
    interval: 1m
    input_series:
      - {series: 'up{cluster="prod",job="quorumscope-controller",instance="a"}', values: 1x1}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="QuorumLost"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="SiteUnreachable",site="tokyo"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="ReplicaStopped",site="tokyo"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="LeaderUnclear"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="LinkDown"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="ChangeMadeThingsWorse"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="ReplicaUnfit",site="tokyo"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="ReplicaStarved",site="tokyo"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="ReplicaUnreadable",site="tokyo"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="MemberUnknown"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="QuorumInOneRegion"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="ModelDoesNotFit"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="AgentSilent",site="tokyo"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="LogUnreadable",site="tokyo"}', values: 1 stale}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",problem="MeasurementsMissing"}', values: 1 stale}
    promql_expr_test:
      - eval_time: 0m
        expr: count by (alertname, problem, site, severity) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="QuorumLost",severity="critical"}', value: 1}
          - {labels: '{alertname="SiteUnreachable",site="tokyo",severity="warning"}', value: 1}
          - {labels: '{alertname="ReplicaStopped",site="tokyo",severity="warning"}', value: 1}
          - {labels: '{alertname="LeaderUnclear",severity="warning"}', value: 1}
          - {labels: '{alertname="ReplicaUnfit",site="tokyo",severity="warning"}', value: 1}
          - {labels: '{alertname="ReplicaStarved",site="tokyo",severity="warning"}', value: 1}
          - {labels: '{alertname="ReplicaUnreadable",site="tokyo",severity="warning"}', value: 1}
          - {labels: '{alertname="MemberUnknown",severity="warning"}', value: 1}
          - {labels: '{alertname="QuorumInOneRegion",severity="warning"}', value: 1}
          - {labels: '{alertname="LinkDown",severity="warning"}', value: 1}
          - {labels: '{alertname="ChangeMadeThingsWorse",severity="warning"}', value: 1}
          - {labels: '{alertname="ModelDoesNotFit",severity="warning"}', value: 1}
          - {labels: '{alertname="AgentSilent",site="tokyo",severity="warning"}', value: 1}
          - {labels: '{alertname="LogUnreadable",site="tokyo",severity="warning"}', value: 1}
          - {labels: '{alertname="MeasurementsMissing",severity="warning"}', value: 1}
      - eval_time: 1m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples: []

  - name: lasting faults of the daemons fire
    interval: 1m
    input_series:
      - {series: 'up{job="quorumscope-agent"}', values: 0x20}
      - {series: 'quorumscope_stuck', values: 1x20}
      - {series: 'quorumscope_config_reload_failed', values: 1x20}
      - {series: 'quorumscope_storage_failing', values: 1x20}
      - {series: 'quorumscope_delivery_failures_total', values: 0+1x20}
      - {series: 'quorumscope_deliveries_total', values: 7x20}
      - {series: 'quorumscope_pull_failures_total', values: 0+9x20}
      - {series: 'quorumscope_pulled_records_total', values: 7x20}
      - {series: 'quorumscope_query_failures_total', values: 0+4x20}
      - {series: 'quorumscope_sampler_status{status="failed"}', values: 1x20}
      - {series: 'quorumscope_peer_resolved', values: 0x20}
    promql_expr_test:
      - eval_time: 1m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples: []
      - eval_time: 20m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="QuorumscopeControllerAbsent"}', value: 1}
          - {labels: '{alertname="QuorumscopeAgentDown"}', value: 1}
          - {labels: '{alertname="QuorumscopeControllerStuck"}', value: 1}
          - {labels: '{alertname="QuorumscopeReloadFailed"}', value: 1}
          - {labels: '{alertname="QuorumscopeStorageFailing"}', value: 1}
          - {labels: '{alertname="QuorumscopeDeliveryFailing"}', value: 1}
          - {labels: '{alertname="QuorumscopePullFailing"}', value: 1}
          - {labels: '{alertname="QuorumscopeQueriesFailing"}', value: 1}
          - {labels: '{alertname="QuorumscopeSamplerFailed"}', value: 1}
          - {labels: '{alertname="QuorumscopePeerUnresolved"}', value: 1}

  - name: passing faults do not
    interval: 1m
    input_series:
      - {series: 'up{cluster="prod",job="quorumscope-controller",instance="a"}', values: 1 0 1x18}
      - {series: 'up{job="quorumscope-agent"}', values: 1 0 0 1x17}
      - {series: 'quorumscope_stuck', values: 0 1 0x18}
      - {series: 'quorumscope_config_reload_failed', values: 1 1 0x18}
      - {series: 'quorumscope_storage_failing', values: 1 1 0x18}
      - {series: 'quorumscope_delivery_failures_total', values: 0+1x20}
      - {series: 'quorumscope_deliveries_total', values: 0+1x20}
      - {series: 'quorumscope_pull_failures_total', values: 0+1x20}
      - {series: 'quorumscope_pulled_records_total', values: 0+30x20}
      - {series: 'quorumscope_query_failures_total', values: 0 1x19}
      - {series: 'quorumscope_sampler_status{status="failed"}', values: 1 1 0x18}
      - {series: 'quorumscope_peer_resolved', values: 0 1x19}
    promql_expr_test:
      - eval_time: 20m
        expr: count_over_time(ALERTS{alertstate="firing"}[20m])
        exp_samples: []

  - name: each group has its own alert, in its own words
    interval: 1m
    input_series:
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",kind="leader"}', values: 1x1}
      - {series: 'quorumscope_recommendation_target_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",target="leader=london",purpose="speed"}', values: 1x1}
      - {series: 'quorumscope_recommendation_action_info{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",phase="firing",action="Move the leader to london"}', values: 1x1}
      - {series: 'quorumscope_recommendation_gain_seconds{cluster="prod",job="quorumscope-controller",instance="a",kind="leader",objective="mean"}', values: 0.025x1}
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",group="orders",kind="leader"}', values: 1x1}
      - {series: 'quorumscope_recommendation_target_info{cluster="prod",job="quorumscope-controller",instance="a",group="orders",kind="leader",target="leader=ohio",purpose="speed"}', values: 1x1}
      - {series: 'quorumscope_recommendation_action_info{cluster="prod",job="quorumscope-controller",instance="a",group="orders",kind="leader",phase="firing",action="Move the leader to ohio"}', values: 1x1}
      - {series: 'quorumscope_recommendation_gain_seconds{cluster="prod",job="quorumscope-controller",instance="a",group="orders",kind="leader",objective="mean"}', values: 0.04x1}
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",group="users",kind="leader"}', values: 1x1}
      - {series: 'quorumscope_recommendation_target_info{cluster="prod",job="quorumscope-controller",instance="a",group="users",kind="leader",target="leader=london",purpose="speed"}', values: 1x1}
      - {series: 'quorumscope_recommendation_action_info{cluster="prod",job="quorumscope-controller",instance="a",group="users",kind="leader",phase="firing",action="Move the leader to london"}', values: 1x1}
      - {series: 'quorumscope_recommendation_gain_seconds{cluster="prod",job="quorumscope-controller",instance="a",group="users",kind="leader",objective="mean"}', values: 0.01x1}
      - {series: 'quorumscope_recommendation_firing{cluster="prod",job="quorumscope-controller",instance="a",group="calm",kind="leader"}', values: 0x1}
      - {series: 'quorumscope_problem_firing{cluster="prod",job="quorumscope-controller",instance="a",group="orders",problem="QuorumLost"}', values: 1x1}
      - {series: 'quorumscope_evaluation_failures_total{cluster="prod",job="quorumscope-controller",instance="a"}', values: 0 1}
    alert_rule_test:
      - eval_time: 1m
        alertname: LeaderMoveRecommended
        exp_alerts:
          - exp_labels: {cluster: prod, kind: leader, severity: info, target: leader=london}
            exp_annotations:
              summary: Move the leader to london.
              description: It would save 25ms of mean latency. Act only while this alert fires, and on no earlier one of its kind. `quorumscope status` gives the cause and the steps.
              purpose: speed
          - exp_labels: {cluster: prod, group: orders, kind: leader, severity: info, target: leader=ohio}
            exp_annotations:
              summary: Move the leader to ohio.
              description: It would save 40ms of mean latency. Act only while this alert fires, and on no earlier one of its kind. `quorumscope status --group NAME` gives the cause and the steps.
              purpose: speed
          - exp_labels: {cluster: prod, group: users, kind: leader, severity: info, target: leader=london}
            exp_annotations:
              summary: Move the leader to london.
              description: It would save 10ms of mean latency. Act only while this alert fires, and on no earlier one of its kind. `quorumscope status --group NAME` gives the cause and the steps.
              purpose: speed
    promql_expr_test:
      - eval_time: 1m
        expr: count by (alertname, group) (ALERTS{alertstate="firing",severity!="info"})
        exp_samples:
          - {labels: '{alertname="QuorumLost",group="orders"}', value: 1}
          - {labels: '{alertname="QuorumscopeEvaluationFailing"}', value: 1}
