# Lorenz-96 with 4D-Var, which fits a run of the model to the observations.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 1
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: 4dvar
  lag: 4                                    # the window, in cycles
  static: {type: climatology, scale: 0.01}  # B, the errors at the window's start
archive: {path: 4dvar.zarr}
