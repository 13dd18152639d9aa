# Lorenz-96 with 4DEnVar, whose observations are spread over a window of a day.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 24h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 10
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic, interval: 6h}, variable: x, error: 1.0}
analysis:
  type: 4denvar
  static: {type: climatology, scale: 0.02}
  static_weight: 0.1                        # the ensemble covariance gets the other 0.9
  localization: {half_width: 10}
  inflation: [{type: multiplicative, factor: 1.2}]
archive: {path: 4denvar.zarr}
