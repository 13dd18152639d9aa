# Lorenz-96 with the finite-size filter, which has no inflation to tune.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 24
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: enkf_n
  confidence: 2                             # 1 is the textbook filter, which inflates more
  rotate: true
archive: {path: enkf_n.zarr}
