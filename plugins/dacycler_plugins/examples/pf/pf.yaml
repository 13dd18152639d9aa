# Lorenz-63 with the particle filter, which assumes nothing Gaussian of the state.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 25h, count: 2000}   # a step is one hour
model: {type: lorenz63}
ensemble:
  size: 800
  initial:
    type: perturbed
    mean: {x: [1.509, -1.531, 25.46]}
    covariance: [{type: diagonal, std: 1.4142}]
observations:
  - {name: all, reader: {type: synthetic}, variable: x, error: 1.4142}
analysis: {type: pf}                        # dacycler plugins pf lists its options
archive: {path: pf.zarr}
