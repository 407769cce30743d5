# promtool test rules deploy/prometheus/rules_test.yml
# Each case lists every alert that fires at that moment, so it also shows that the others do not.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a busy, healthy service with an open signal fires nothing
    interval: 1m
    input_series:
      - {series: 'up{job="episcan", instance="a"}', values: 1x30 0 0 1x60}
      - {series: 'episcan_process_start_time_seconds{instance="a"}', values: 1x32 2x60}
      - {series: 'episcan_store_up{instance="a"}', values: 1x90}
      - {series: 'episcan_kafka_up{instance="a"}', values: 1x90}
      - {series: 'episcan_settings_reload_ok{instance="a"}', values: 1x90}
      - {series: 'episcan_consumer_lag{instance="a"}', values: 90000x9 40x80}
      - {series: 'episcan_open_signals{instance="a", analysis="fever"}', values: 1x90}
      - {series: 'episcan_analysis_owned{instance="a", analysis="fever"}', values: 1x90}
      - {series: 'episcan_analysis_status{instance="a", analysis="fever", status="updating"}', values: 1x90}
      - {series: 'episcan_analysis_status{instance="a", analysis="fever", status="error"}', values: 0x90}
      - {series: 'episcan_result_age_seconds{instance="a", analysis="fever"}', values: 25x90}
      - {series: 'episcan_analysis_status{instance="a", analysis="weekly", status="settled"}', values: 1x90}
      - {series: 'episcan_analysis_status{instance="a", analysis="weekly", status="updating"}', values: 0x80 1 0x9}
      - {series: 'episcan_result_age_seconds{instance="a", analysis="weekly"}', values: 500000+60x81 0+60x8}
      - {series: 'episcan_outbox_age_seconds{instance="a", recipient="duty"}', values: 0x9 60 120 0x78}
      - {series: 'episcan_deliveries_total{instance="a", recipient="duty", outcome="failed"}', values: 0x9 5 7x79}
      - {series: 'episcan_data_quality_warnings{instance="a", stream="fever", kind="stream_quiet"}', values: 0x90}
      - {series: 'episcan_open_notices{instance="a", stream="fever", kind="source_quiet"}', values: 0x90}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[2h])', eval_time: 90m, exp_samples: []}

  - name: one instance dies, then the other, then both leave service discovery
    interval: 1m
    input_series:
      - {series: 'up{job="episcan", instance="a"}', values: 0x40 stale}
      - {series: 'up{job="episcan", instance="b"}', values: 1x20 0x19 stale}
    promql_expr_test:
      - expr: &firing count by (alertname, instance, analysis, stream, kind, recipient) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: [{labels: '{alertname="EpiscanInstanceDown", instance="a"}', value: 1}]
      - {expr: *firing, eval_time: 40m, exp_samples: [{labels: '{alertname="EpiscanDown"}', value: 1}]}
      - {expr: *firing, eval_time: 60m, exp_samples: [{labels: '{alertname="EpiscanDown"}', value: 1}]}

  - name: the troubles of one instance name it
    interval: 1m
    input_series:
      - {series: 'up{job="episcan", instance="a"}', values: 1x10}
      - {series: 'episcan_store_up{instance="a"}', values: 0x10}
      - {series: 'episcan_store_up{instance="b"}', values: 1x10}
      - {series: 'episcan_kafka_up{instance="a"}', values: 0x10}
      - {series: 'episcan_stalled{instance="a", part="reading Kafka"}', values: 1x10}
      - {series: 'episcan_stalled{instance="b", part="reading Kafka"}', values: 0x10}
      - {series: 'episcan_settings_reload_ok{instance="b"}', values: 0x10}
      - {series: 'episcan_process_start_time_seconds{instance="b"}', values: 0+60x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="EpiscanStoreDown", instance="a"}', value: 1}
          - {labels: '{alertname="EpiscanKafkaDown", instance="a"}', value: 1}
          - {labels: '{alertname="EpiscanStalled", instance="a"}', value: 1}
          - {labels: '{alertname="EpiscanReloadRefused", instance="b"}', value: 1}
          - {labels: '{alertname="EpiscanRestarting", instance="b"}', value: 1}

  - name: analyses that cannot alert, whether or not they ever had a result
    interval: 1m
    input_series:
      - {series: 'up{job="episcan", instance="a"}', values: 1x70}
      - {series: 'episcan_analysis_owned{instance="a", analysis="orphan"}', values: 0x70}
      - {series: 'episcan_analysis_status{instance="a", analysis="broken", status="error"}', values: 1x70}
      - {series: 'episcan_analysis_status{instance="a", analysis="young", status="warming_up"}', values: 1x70}
      - {series: 'episcan_analysis_status{instance="a", analysis="never", status="starting"}', values: 1x70}
      - {series: 'episcan_analysis_status{instance="a", analysis="stuck", status="updating"}', values: 1x70}
      - {series: 'episcan_result_age_seconds{instance="a", analysis="stuck"}', values: 0+60x70}
    promql_expr_test:
      - expr: *firing
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="EpiscanAnalysisUnowned", analysis="orphan"}', value: 1}
          - {labels: '{alertname="EpiscanAnalysisFailing", analysis="broken"}', value: 1}
          - {labels: '{alertname="EpiscanAnalysisWarmingUp", analysis="young"}', value: 1}
          - {labels: '{alertname="EpiscanAnalysisStalled", analysis="never"}', value: 1}
          - {labels: '{alertname="EpiscanAnalysisStalled", analysis="stuck"}', value: 1}

  - name: what two instances read from one store fires once
    interval: 1m
    input_series:
      - {series: 'up{job="episcan", instance="a"}', values: 1x40}
      - {series: 'episcan_consumer_lag{instance="a"}', values: 20000x40}
      - {series: 'episcan_consumer_lag{instance="b"}', values: 20000x40}
      - {series: 'episcan_outbox_age_seconds{instance="a", recipient="duty"}', values: 0+60x40}
      - {series: 'episcan_outbox_age_seconds{instance="b", recipient="duty"}', values: 0+60x40}
      - {series: 'episcan_outbox_age_seconds{instance="a", recipient="kafka:rejected"}', values: 0+60x40}
      - {series: 'episcan_deliveries_total{instance="a", recipient="duty", outcome="failed"}', values: 0+1x40}
      - {series: 'episcan_data_quality_warnings{instance="a", stream="fever", kind="stream_quiet"}', values: 1x40}
      - {series: 'episcan_data_quality_warnings{instance="b", stream="fever", kind="stream_quiet"}', values: 1x40}
      - {series: 'episcan_data_quality_warnings{instance="a", stream="rash", kind="backlog_dump"}', values: 1x40}
      - {series: 'episcan_open_notices{instance="a", stream="rash", kind="source_joined"}', values: 1x40}
      - {series: 'episcan_outbox_age_seconds{instance="a", recipient="kafka:notices"}', values: 0+60x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="EpiscanFallingBehind"}', value: 1}
          - {labels: '{alertname="EpiscanAlertsUndelivered", recipient="duty"}', value: 1}
          - {labels: '{alertname="EpiscanDeliveriesFailing", recipient="duty"}', value: 1}
          - {labels: '{alertname="EpiscanStreamQuiet", stream="fever"}', value: 1}
          - {labels: '{alertname="EpiscanDataQuality", stream="rash", kind="backlog_dump"}', value: 1}
          - {labels: '{alertname="EpiscanFeedFault", stream="rash", kind="source_joined"}', value: 1}
