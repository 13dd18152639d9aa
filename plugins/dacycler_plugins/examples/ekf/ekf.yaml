# Lorenz-96 with the extended Kalman filter, which carries a whole covariance matrix.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 1
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: ekf
  inflation: [{type: multiplicative, factor: 1.0593}]
archive: {path: ekf.zarr}
