# The usual Lorenz-96 twin experiment (OSSE), with a global filter and every site observed.
seed: 1                                     # the root of all random numbers
cycle:
  start: 2000-01-01T00:00:00Z               # the time of the initial ensemble
  interval: 6h                              # one model step
  count: 2400                               # raise it and run again to extend the run
model: {type: lorenz96, size: 40, forcing: 8}
ensemble:
  size: 24
  initial:
    type: perturbed
    mean: truth                             # around the truth's first state
    covariance: [{type: diagonal, std: 0.1}]
observations:
  - name: sites
    reader: {type: synthetic, every: 1}     # a truth run plus noise, at each analysis time
    variable: x
    error: 1.0                              # a standard deviation
analysis:
  type: etkf                                # with fewer members, use letkf and a localization
  inflation: [{type: multiplicative, factor: 1.02}]
  rotate: true
archive: {path: lorenz96.zarr}
