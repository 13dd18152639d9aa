# Lorenz-96 with 4D-Var in its unstable subspace.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 1
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 0.2}
analysis:
  type: 4dvar_aus
  directions: 15
  lag: 4                                    # the window, in cycles
  std: 0.1                                  # the background error along each direction
archive: {path: 4dvar_aus.zarr}
