# A twin in the style of TOPAZ: Veros's idealised Southern Ocean, with a local DEnKF.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 2d, count: 15}
model:
  type: veros
  setup: package:veros/setups/acc/acc.py
  variables: [temp]
  # restart: spun-up.h5                     # without it, the ocean starts at rest
ensemble:
  size: 12
  initial:                                  # the truth is one more such draw
    type: perturbed
    mean: model
    covariance: [{type: gaussian, std: 0.7, length: 1000 km, vertical_length: 250}]
observations:
  - name: sst
    reader: {type: synthetic, every: 2, levels: [-14]}
    variable: temp
    error: 0.3
  - name: profiles
    reader: {type: synthetic, count: 12}
    variable: temp
    error: 0.1
analysis:
  type: denkf
  localization: {half_width: 700 km, vertical_half_width: 300}
archive: {path: veros.zarr}
