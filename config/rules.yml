# Alerting rules for the jobs in prometheus.yml. docs/guide/monitoring.md describes them.

groups:
  # The controller's own alerts, with the same names and labels. It has already applied thresholds
  # and hold, so these need no `for`. Those of a named group keep its `group` label.
  - name: quorumscope-advice
    rules:
      # These merge a cluster's controllers. While none can be scraped, each keeps its last
      # value, so that a restart resolves nothing.
      - record: cluster_kind:quorumscope_recommendation_firing:max
        expr: |
          max by (cluster, group, kind) (quorumscope_recommendation_firing)
          or cluster_kind:quorumscope_recommendation_firing:max
            and on (cluster) max by (cluster) (up{job="quorumscope-controller"}) == 0
      # A controller that is too old to name a target still raises its alert, without that label.
      - record: cluster_kind_target:quorumscope_recommendation_firing:max
        expr: |
          max by (cluster, group, kind, target) (
            quorumscope_recommendation_target_info
            or on (cluster, group, kind) quorumscope_recommendation_firing == 1
          )
          or cluster_kind_target:quorumscope_recommendation_firing:max
            and on (cluster) max by (cluster) (up{job="quorumscope-controller"}) == 0
      - record: cluster_problem_site:quorumscope_problem_firing:max
        expr: |
          max by (cluster, group, problem, site) (quorumscope_problem_firing)
          or cluster_problem_site:quorumscope_problem_firing:max
            and on (cluster) max by (cluster) (up{job="quorumscope-controller"}) == 0

      - alert: RoutingChangeRecommended
        expr: cluster_kind_target:quorumscope_recommendation_firing:max{kind="routing"} == 1
        labels: {severity: info}
        annotations: &recommendation
          summary: >-
            {{ with printf "quorumscope_recommendation_action_info{cluster=%q,group=%q,kind=%q} unless on (cluster, group, kind, instance) quorumscope_recommendation_target_info{target!=%q}" $labels.cluster $labels.group $labels.kind $labels.target | query -}}
            {{ if ne (. | first | label "phase") "firing" }}Do not act on it now: {{ end -}}
            {{ . | first | label "action" }}{{ else }}A change of {{ $labels.kind }} was last recommended{{ end }}.
          description: >-
            {{ if printf "quorumscope_recommendation_target_info{cluster=%q,group=%q,kind=%q,target=%q,purpose='health'}" $labels.cluster $labels.group $labels.kind $labels.target | query -}}
            It is for the cluster's health, and need not be faster. {{ end -}}
            {{ $agreeing := printf "unless on (cluster, group, kind, instance) quorumscope_recommendation_target_info{target!=%q}" $labels.target -}}
            {{ with printf "quorumscope_recommendation_gain_seconds{cluster=%q,group=%q,kind=%q} > 0 %s" $labels.cluster $labels.group $labels.kind $agreeing | query -}}
            It would save {{ . | first | value | humanizeDuration }} of {{ . | first | label "objective" }} latency. {{ else -}}
            {{/* A controller that is too old to name its objective minimises the mean. */ -}}
            {{ with printf "quorumscope_current_latency_seconds - ignoring (kind) (quorumscope_recommended_latency_seconds{cluster=%q,group=%q,kind=%q} %s) > 0 unless on (cluster, instance) quorumscope_objective_info" $labels.cluster $labels.group $labels.kind $agreeing | query -}}
            It would save {{ . | first | value | humanizeDuration }} of mean latency. {{ end }}{{ end -}}
            {{ with printf "quorumscope_recommendation_p99_worse_seconds{cluster=%q,group=%q,kind=%q} > 0 %s" $labels.cluster $labels.group $labels.kind $agreeing | query -}}
            It would make p99 {{ . | first | value | humanizeDuration }} worse. {{ end -}}
            Act only while this alert fires, and on no earlier one of its kind.
            `quorumscope status{{ if $labels.group }} --group NAME{{ end }}` gives the cause and the steps.
          purpose: >-
            {{ with printf "quorumscope_recommendation_target_info{cluster=%q,group=%q,kind=%q,target=%q}" $labels.cluster $labels.group $labels.kind $labels.target | query -}}
            {{ . | first | label "purpose" }}{{ else }}unknown{{ end }}
      - alert: LeaderMoveRecommended
        expr: cluster_kind_target:quorumscope_recommendation_firing:max{kind="leader"} == 1
        labels: {severity: info}
        annotations: *recommendation
      - alert: RoleChangeRecommended
        expr: cluster_kind_target:quorumscope_recommendation_firing:max{kind="role"} == 1
        labels: {severity: info}
        annotations: *recommendation
      - alert: PlacementChangeRecommended
        expr: cluster_kind_target:quorumscope_recommendation_firing:max{kind="placement"} == 1
        labels: {severity: info}
        annotations: *recommendation
      - alert: ProtocolSwitchRecommended
        expr: cluster_kind_target:quorumscope_recommendation_firing:max{kind="protocol"} == 1
        labels: {severity: info}
        annotations: *recommendation

      - alert: QuorumLost
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="QuorumLost"})
        labels: {severity: critical}
        annotations:
          summary: No majority of the replicas can reach each other.
      - alert: SiteUnreachable
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="SiteUnreachable"})
        labels: {severity: warning}
        annotations:
          summary: No peer reaches {{ $labels.site }}.
      - alert: ReplicaStopped
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="ReplicaStopped"})
        labels: {severity: warning}
        annotations:
          summary: The replica at {{ $labels.site }} has stopped serving its metrics, and counts as down.
      - alert: ReplicaUnfit
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="ReplicaUnfit"})
        labels: {severity: warning}
        annotations:
          summary: The replica at {{ $labels.site }} is not fit to lead. `quorumscope status{{ if $labels.group }} --group NAME{{ end }}` says why.
      - alert: ReplicaStarved
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="ReplicaStarved"})
        labels: {severity: warning}
        annotations:
          summary: The replica at {{ $labels.site }} is starved of CPU, so clients may wait far longer than the model says.
      - alert: ReplicaUnreadable
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="ReplicaUnreadable"})
        labels: {severity: warning}
        annotations:
          summary: The agent at {{ $labels.site }} cannot read its replica. `quorumscope status{{ if $labels.group }} --group NAME{{ end }}` says why.
      - alert: MemberUnknown
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="MemberUnknown"})
        labels: {severity: warning}
        annotations:
          summary: The cluster has members that the configuration has no place for. `quorumscope status{{ if $labels.group }} --group NAME{{ end }}` says which.
      - alert: QuorumInOneRegion
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="QuorumInOneRegion"})
        labels: {severity: warning}
        annotations:
          summary: The loss of one region would leave the cluster without a quorum.
      - alert: ChangeMadeThingsWorse
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="ChangeMadeThingsWorse"})
        labels: {severity: warning}
        annotations:
          summary: A recommended change has made latency worse. `quorumscope status{{ if $labels.group }} --group NAME{{ end }}` gives the way back.
      - alert: LinkDown
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="LinkDown"})
        labels: {severity: warning}
        annotations:
          summary: Every probe is lost on a link that the cluster needs, though both ends are up.
      - alert: LeaderUnclear
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="LeaderUnclear"})
        labels: {severity: warning}
        annotations:
          summary: No replica claims to lead, or several do.
      - alert: ModelDoesNotFit
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="ModelDoesNotFit"})
        labels: {severity: warning}
        annotations:
          summary: Observed latency is far from the prediction, so recommendations are held back.
      - alert: AgentSilent
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="AgentSilent"})
        labels: {severity: warning}
        annotations:
          summary: No measurements come from {{ $labels.site }}.
      - alert: LogUnreadable
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="LogUnreadable"})
        labels: {severity: warning}
        annotations:
          summary: The agent at {{ $labels.site }} cannot read its replica's log.
      - alert: MeasurementsMissing
        expr: max without (problem) (cluster_problem_site:quorumscope_problem_firing:max{problem="MeasurementsMissing"})
        labels: {severity: warning}
        annotations:
          summary: Links that the advice needs have too few recent replies.

  # What a daemon cannot be relied on to say of itself. Load these even if you use the built-in alerts.
  - name: quorumscope-health
    rules:
      - alert: QuorumscopeControllerDown
        expr: up{job="quorumscope-controller"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The controller at {{ $labels.instance }} cannot be scraped.
          description: See `systemctl status quorumscope-controller`. If it runs, check Prometheus's copy of the token.
      - alert: QuorumscopeControllerAbsent
        expr: absent(up{job="quorumscope-controller"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Prometheus has no controller to scrape.
          description: These rules expect a job named quorumscope-controller.
      - alert: QuorumscopeAgentDown
        expr: up{job="quorumscope-agent"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The agent at {{ $labels.instance }} cannot be scraped.
          description: See `systemctl status quorumscope-agent`. If it runs, check the firewall and Prometheus's copy of the token.
      - alert: QuorumscopeControllerStuck
        expr: quorumscope_stuck == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: An evaluation is overdue at {{ $labels.instance }}.
          description: Its gauges are out of date. Keep its log, and restart it.
      - alert: QuorumscopeEvaluationFailing
        expr: increase(quorumscope_evaluation_failures_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A bug keeps {{ $labels.instance }} from advising a group.
          description: Its log names the group. Please report it, with that log.
      - alert: QuorumscopeReloadFailed
        expr: quorumscope_config_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a reload, and runs on its old configuration."
          description: Its log gives the cause. Mend the file before the next restart.
      - alert: QuorumscopeStorageFailing
        expr: quorumscope_storage_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its database."
          description: Check the free space and permissions of its state directory.
      - alert: QuorumscopeDeliveryFailing
        expr: rate(quorumscope_delivery_failures_total[10m]) > 0 and rate(quorumscope_deliveries_total[10m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot deliver alerts to {{ $labels.receiver }}."
          description: "`quorumscope test-alert` shows the receiver's answer."
      - alert: QuorumscopePullFailing
        expr: rate(quorumscope_pull_failures_total[2m]) > 0 and rate(quorumscope_pulled_records_total[2m]) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot fetch from the agent at {{ $labels.site }}."
          description: Run `quorumscope check --connect` on the controller's host.
      - alert: QuorumscopeQueriesFailing
        expr: rate(quorumscope_query_failures_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps failing to query Prometheus."
          description: Its log gives the cause.
      - alert: QuorumscopeSamplerFailed
        expr: quorumscope_sampler_status{status="failed"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.sampler }} sampler at {{ $labels.site }} does not work.
          description: The agent's log gives the cause, which is often a missing permission.
      - alert: QuorumscopePeerUnresolved
        expr: quorumscope_peer_resolved == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} cannot resolve the address of {{ $labels.peer }}."
          description: The link is not measured until it does.
