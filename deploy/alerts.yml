# Prometheus rules for a scrape job called dacycler. The times suit cycles of 1 to 6 hours.
groups:
  - name: dacycler
    rules:
      - alert: DacyclerDown
        expr: up{job="dacycler"} == 0 or absent(up{job="dacycler"})
        for: 10m
        labels: {severity: page}
        annotations: {summary: The daemon does not answer. The last line of its log says why.}
      - alert: DacyclerUnhealthy
        expr: dacycler_healthy == 0
        for: 10m
        labels: {severity: page}
        annotations: {summary: "A cycle is held for a stream, failing or hung. /health says which."}
      - alert: DacyclerFallingBehind
        expr: dacycler_lag_seconds > 3600 and delta(dacycler_lag_seconds[1h]) > 0
        for: 10m
        labels: {severity: page}
        annotations: {summary: The cycles are over an hour late and are not catching up.}
      - alert: DacyclerStreamMissing
        expr: dacycler_stream_missing == 1
        labels: {severity: ticket}
        annotations: {summary: "The latest cycle went on without {{ $labels.stream }}."}
      - alert: DacyclerFileSetAside
        expr: increase(dacycler_files_total{outcome="set_aside"}[6h]) > 0
        labels: {severity: ticket}
        annotations: {summary: "A file of {{ $labels.stream }} could not be read."}
      - alert: DacyclerManyLate
        expr: >
          sum without (flag) (increase(dacycler_observations_total{flag="late"}[1d]))
          > 0.2 * sum without (flag) (increase(dacycler_observations_total[1d]))
        labels: {severity: ticket}
        annotations: {summary: "Over a fifth of {{ $labels.stream }} misses the cutoff."}
      - alert: DacyclerInnovationsGrowing
        expr: >
          avg_over_time(dacycler_departure_rms{stage="background"}[1d])
          > 2 * avg_over_time(dacycler_departure_rms{stage="background"}[7d] offset 1d)
        labels: {severity: ticket}
        annotations: {summary: "The innovations of {{ $labels.stream }} have doubled."}
      - alert: DacyclerSpreadCollapsing
        expr: >
          dacycler_spread{stage="background"}
          < 0.25 * avg_over_time(dacycler_spread{stage="background"}[7d] offset 1d)
        for: 6h
        labels: {severity: ticket}
        annotations: {summary: "The spread of {{ $labels.variable }} has fallen to a quarter."}
