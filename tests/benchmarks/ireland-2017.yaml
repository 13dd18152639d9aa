# A year of hourly sea-level pressure from Met Éireann's stations (CC BY 4.0).
cycle: {start: 2016-12-31T23:00:00Z, interval: 1h, count: 8760}
model:
  type: persistence
  grid: {type: latlon, lat: [51, 55.5], lon: [-10.5, -6], step: 0.25}
  variables: {psl: {units: hPa}}
  relaxation: {toward: domain_mean, timescale: 100h}
model_error:
  - {type: matern, std: 1.0, length: 1000 km}
  - {type: matern, std: 0.1, length: 100 km}
ensemble:
  size: 40
  initial: {type: perturbed, mean: 1015, covariance: [{type: matern, std: 12, length: 1000 km}]}
observations:
  - name: surface
    reader:
      type: csv
      path: ../../../shared/data/stations/ireland-2017.csv.gz
      columns: {value: pmsl_hPa}
    variable: psl
    error: 0.3
    filters:
      - {type: withhold, fraction: 0.2}
      - {type: background, threshold: 8}
analysis: {type: etkf}   # The island is smaller than a useful localization.
archive: {path: ireland-2017.zarr}
