# Lorenz-96 with the serial EAKF and seven members.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 7
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: eakf
  localization: {half_width: 10.92}         # tapers the gain; DART calls it the cutoff
  inflation: [{type: multiplicative, factor: 1.07}]
  rotate: true
archive: {path: eakf.zarr}
