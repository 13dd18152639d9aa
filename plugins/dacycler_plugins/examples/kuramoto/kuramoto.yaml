# The Kuramoto-Sivashinsky equation, observed at every step and analysed at every fourth.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 4h, count: 400}
model: {type: kuramoto_sivashinsky}
ensemble:
  size: 16
  initial: {type: perturbed, mean: truth, covariance: [{type: gaussian, std: 0.5, length: 3}]}
observations:
  - name: sites
    reader: {type: synthetic, every: 4, interval: 1h}   # each is assimilated at its own time
    variable: x
    error: 1.0
analysis:
  type: letkf
  localization: {half_width: 20}
  inflation: [{type: adaptive}]
  smoother: true                            # the same weights also improve the previous analysis
archive: {path: kuramoto.zarr}
