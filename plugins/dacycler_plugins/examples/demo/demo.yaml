# Ocean eddies in two layers, found from a cold start by satellite tracks and a few moorings.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 2d, count: 45}
model: {type: quasigeostrophic}             # 64 x 64 points, 25 km apart
truth: {type: climatology, spinup: 200d}
ensemble:
  size: 24
  initial: {type: climatology, spinup: 30d} # the members start knowing nothing of the truth
observations:                               # only the upper layer is observed
  - name: altimeter
    reader: {type: synthetic, tracks: 4}
    variable: upper
    error: 0.02
  - name: moorings
    reader: {type: synthetic, count: 40}
    variable: upper
    error: 0.01
    filters:
      - {type: withhold, fraction: 0.5}     # scored, never assimilated
analysis:
  type: letkf
  localization: {half_width: 150}           # in the grid's km
  inflation: [{type: rtps, weight: 0.3}]
forecasts: {leads: [4d, 10d, 20d], every: 5}
archive: {path: demo.zarr}
