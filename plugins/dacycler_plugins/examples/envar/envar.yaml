# Lorenz-96 with hybrid EnVar: 3D-Var with the ensemble in its covariance.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 10
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: envar
  static: {type: climatology, scale: 0.02}
  static_weight: 0.03                       # the ensemble covariance gets the other 0.97
  localization: {half_width: 7.28}
  inflation: [{type: multiplicative, factor: 1.03}]
archive: {path: envar.zarr}
