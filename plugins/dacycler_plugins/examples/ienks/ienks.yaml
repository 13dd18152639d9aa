# Lorenz-96 with the iterative ensemble Kalman smoother, which needs no adjoint.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 20
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: ienks
  lag: 4                                    # the window, in cycles
  confidence: 2                             # finite-size inflation, with no factor to tune
archive: {path: ienks.zarr}
