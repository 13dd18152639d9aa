# Lorenz-63 with a particle step before the ETKF, for ensembles too small for pf.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 25h, count: 2000}   # a step is one hour
model: {type: lorenz63}
ensemble:
  size: 30
  initial:
    type: perturbed
    mean: {x: [1.509, -1.531, 25.46]}
    covariance: [{type: diagonal, std: 1.4142}]
observations:
  - {name: all, reader: {type: synthetic}, variable: x, error: 1.4142}
analysis:
  type: pf_enkf
  share: 0.3                                # the particle step's share of the likelihood
  inflation: [{type: multiplicative, factor: 1.05}]
archive: {path: pf_enkf.zarr}
