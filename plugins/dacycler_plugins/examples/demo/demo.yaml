# Half a year of Lorenz-96 from a cold start, with scattered stations, some kept back as a check.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 720}
model: {type: lorenz96, size: 120, forcing: 8}
ensemble:
  size: 20
  initial: {type: climatology}              # the members start knowing nothing of the truth
observations:
  - name: stations
    reader: {type: synthetic, count: 100}   # at random places, observing a truth run
    variable: x
    error: 1.0
    filters:
      - {type: withhold, fraction: 0.2}     # scored, never assimilated
analysis:
  type: letkf
  localization: {half_width: 5}
  inflation: [{type: multiplicative, factor: 1.05}]
archive: {path: demo.zarr}
