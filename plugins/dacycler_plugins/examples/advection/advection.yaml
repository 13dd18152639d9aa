# Linear advection, with correlated observation errors and incremental analysis update (IAU).
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 4h, count: 300}
model: {type: advection, speed: 0.25, kept_share: 0.99}
model_error: [{type: gaussian, std: 0.2, length: 8}]
ensemble:
  size: 30
  initial: {type: climatology, spinup: 0h}
observations:
  - name: swath
    reader: {type: synthetic, every: 2}
    variable: x
    error: 0.5
    correlation: {length: 4}                # used both to simulate the errors and in R
analysis:
  type: denkf
  localization: {half_width: 15}
incremental_update: {before: 2h, after: 2h}
archive: {path: advection.zarr}
