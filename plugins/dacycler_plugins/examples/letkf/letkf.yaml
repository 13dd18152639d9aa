# Lorenz-96 with the local ETKF and seven members.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 7
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: letkf
  localization: {half_width: 7.28}          # an observation reaches twice this far
  inflation: [{type: multiplicative, factor: 1.04}]
  rotate: true
archive: {path: letkf.zarr}
