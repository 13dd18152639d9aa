# promtool test rules deploy/alerts-test.yml
rule_files: [alerts.yml]
evaluation_interval: 5m
tests:
  - name: a daemon that is catching up is left in peace
    interval: 5m
    input_series:
      - {series: 'up{job="dacycler"}', values: 1x600}
      - {series: dacycler_healthy, values: 1x600}
      - {series: dacycler_lag_seconds, values: 90000-100x600}
      - {series: 'dacycler_stream_missing{stream="a"}', values: 0x600}
      - {series: 'dacycler_files_total{stream="a",outcome="set_aside"}', values: 1x600}
      - {series: 'dacycler_observations_total{stream="a",flag="assimilated"}', values: 0+90x600}
      - {series: 'dacycler_observations_total{stream="a",flag="late"}', values: 0+10x600}
      - {series: 'dacycler_departure_rms{stream="a",stage="background"}', values: 1x600}
      - {series: 'dacycler_spread{variable="x",stage="background"}', values: 1x600}
    promql_expr_test:
      - {expr: count(ALERTS), eval_time: 2d, exp_samples: []}
  - name: each rule fires
    interval: 5m
    input_series:
      - {series: 'up{job="dacycler"}', values: 0x600}
      - {series: dacycler_healthy, values: 0x600}
      - {series: dacycler_lag_seconds, values: 0+300x600}
      - {series: 'dacycler_stream_missing{stream="a"}', values: 1x600}
      - {series: 'dacycler_files_total{stream="a",outcome="set_aside"}', values: 0+1x600}
      - {series: 'dacycler_observations_total{stream="a",flag="assimilated"}', values: 0+70x600}
      - {series: 'dacycler_observations_total{stream="a",flag="late"}', values: 0+30x600}
      - {series: 'dacycler_departure_rms{stream="a",stage="background"}', values: 1x300 3x300}
      - {series: 'dacycler_spread{variable="x",stage="background"}', values: 1x300 0.1x300}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 2d
        exp_samples: [{labels: "{}", value: 8}]
