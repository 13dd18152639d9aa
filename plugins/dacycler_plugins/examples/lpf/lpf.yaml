# Lorenz-96 with a local particle filter. With analysis={type: pf} the weights collapse.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 100
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.5}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: lpf
  localization: {half_width: 3}
  inflation: [{type: multiplicative, factor: 1.02}]
  rotate: true
archive: {path: lpf.zarr}
