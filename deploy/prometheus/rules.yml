# Each rule is a way in which an outbreak could go unreported. Outbreaks themselves are sent by notifiers.
# Gauges that are read from the store are the same on every instance, so those rules drop the instance's labels.
groups:
  - name: episcan
    rules:
      - alert: EpiscanDown
        expr: absent(up{job="episcan"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No instance of episcan can be scraped. Check its log, and the read token.

      - alert: EpiscanInstanceDown
        expr: up{job="episcan"} == 0 and on (job) max by (job) (up{job="episcan"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is down, and the other instances have its work."

      - alert: EpiscanRestarting
        expr: changes(episcan_process_start_time_seconds[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting. Check its log and its memory limit."

      - alert: EpiscanStoreDown
        expr: episcan_store_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach the store, so it counts and alerts nothing."

      - alert: EpiscanKafkaDown
        expr: episcan_kafka_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach Kafka."

      - alert: EpiscanStalled
        expr: episcan_stalled == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "On {{ $labels.instance }}, {{ $labels.part }} makes no progress. /api/v1/notices gives the cause."

      - alert: EpiscanFallingBehind
        expr: max without (instance, pod) (episcan_consumer_lag) > 10000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 10,000 reports have been waiting in Kafka for 15 minutes.

      - alert: EpiscanAnalysisUnowned
        expr: max without (instance, pod) (episcan_analysis_owned) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No instance runs analysis {{ $labels.analysis }}. Check that the store takes writes.

      - alert: EpiscanAnalysisFailing
        expr: max without (instance, pod, status) (episcan_analysis_status{status="error"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Analysis {{ $labels.analysis }} fails. /api/v1/analyses gives the cause.

      # A busy stream is nearly always "updating", so the status alone means nothing.
      - alert: EpiscanAnalysisStalled
        expr: |
          max without (instance, pod, status) (episcan_analysis_status{status=~"starting|loading|updating"}) == 1
          unless min without (instance, pod) (episcan_result_age_seconds) < 1800
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: Analysis {{ $labels.analysis }} has had work for 30 minutes, and has settled no result.

      - alert: EpiscanAnalysisWarmingUp
        expr: max without (instance, pod, status) (episcan_analysis_status{status="warming_up"}) == 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: Analysis {{ $labels.analysis }} has too little history to raise an alert. Send it past counts.

      - alert: EpiscanAlertsUndelivered
        expr: max without (instance, pod) (episcan_outbox_age_seconds{recipient!~"kafka:(rejected|notices)"}) > 900
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Alerts for {{ $labels.recipient }} have waited over 15 minutes. /api/v1/recipients gives the cause.

      # This also sees Alertmanager's reminders, which never wait in the outbox.
      - alert: EpiscanDeliveriesFailing
        expr: sum without (instance, pod, outcome) (increase(episcan_deliveries_total{outcome="failed"}[10m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Deliveries to {{ $labels.recipient }} have kept failing for 30 minutes.

      - alert: EpiscanStreamQuiet
        expr: max without (instance, pod, kind) (episcan_data_quality_warnings{kind="stream_quiet"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Stream {{ $labels.stream }} gets no reports, so its calm means nothing.

      - alert: EpiscanDataQuality
        expr: max without (instance, pod) (episcan_data_quality_warnings{kind!="stream_quiet"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Stream {{ $labels.stream }} has a {{ $labels.kind }} warning. /api/v1/streams gives its text.

      - alert: EpiscanFeedFault
        expr: max without (instance, pod) (episcan_open_notices) > 0
        for: 5m
        labels: {severity: info}
        annotations:
          summary: Stream {{ $labels.stream }} has an open {{ $labels.kind }} notice. /api/v1/notices gives its text.

      - alert: EpiscanReloadRefused
        expr: episcan_settings_reload_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new settings, and may not start on them. Run episcan check."
