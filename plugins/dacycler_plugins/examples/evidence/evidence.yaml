# Ranking models by their evidence, which needs no truth.
#   dacycler sweep evidence.yaml --set model.forcing=7,7.5,8,8.5,9 --by evidence
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 600}
model: {type: lorenz96, forcing: 8}
truth_model: {type: lorenz96, forcing: 8}   # what the observations come from
ensemble:
  size: 30
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.5}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: etkf
  inflation: [{type: multiplicative, factor: 1.1}]
archive: {path: evidence.zarr}
