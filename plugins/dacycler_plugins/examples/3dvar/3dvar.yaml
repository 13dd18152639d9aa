# Lorenz-96 with 3D-Var: one forecast, and a covariance that never changes.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 1
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: 3dvar                               # or oi with scale 1, which ignores the forecast
  static: {type: climatology, scale: 0.02}  # from a free run of the model
archive: {path: 3dvar.zarr}
