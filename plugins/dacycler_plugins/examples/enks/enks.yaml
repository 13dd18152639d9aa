# Lorenz-96 with a smoother: smoothed/mean also uses the observations that came later.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 20
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: enks
  lag: 4                                    # in cycles
  inflation: [{type: multiplicative, factor: 1.04}]
archive: {path: enks.zarr}
