# Ocean eddies found from the positions of drifting floats alone.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 1d, count: 60}
model:
  type: drifters
  flow: {type: quasigeostrophic, size: 32}
  streamfunction: upper                     # the height of the surface
  scale: 98100                              # g/f, which turns height into a streamfunction
  mean_flow: [0.12, 0]
  count: 80
  release: 2000-01-01T00:00:00Z
truth: {type: climatology, spinup: 100d}
ensemble:
  size: 30
  initial: {type: climatology, spinup: 30d} # the members know only where the floats start
observations:
  - {name: east, reader: {type: synthetic}, variable: drifter_x, error: 1.0}   # km
  - {name: north, reader: {type: synthetic}, variable: drifter_y, error: 1.0}
analysis:
  type: letkf
  localization: {half_width: 120}           # around where each float is
  inflation: [{type: rtps, weight: 0.5}]
archive: {path: drifters.zarr}
