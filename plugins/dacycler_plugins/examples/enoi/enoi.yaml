# Lorenz-96 with ensemble optimal interpolation (EnOI): one forecast and a static ensemble.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 100
  initial: {type: climatology}              # the mean is forecast, and the anomalies are kept
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: enoi
  scale: 0.02                               # forecast errors are far smaller than the climate's
  localization: {half_width: 4, method: covariance}
archive: {path: enoi.zarr}
