# Lorenz-63, observed every 25 steps, which is long enough for it to be far from linear.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 25h, count: 2000}   # a step is one hour
model: {type: lorenz63}
ensemble:
  size: 10
  initial:                                  # the truth is one more draw from this distribution
    type: perturbed
    mean: {x: [1.509, -1.531, 25.46]}
    covariance: [{type: diagonal, std: 1.4142}]
observations:
  - name: all
    reader: {type: synthetic}               # add "interval: 5h" to observe within the window
    variable: x
    error: 1.4142
analysis:
  type: etkf
  inflation: [{type: multiplicative, factor: 1.02}]
  rotate: true
archive: {path: lorenz63.zarr}
