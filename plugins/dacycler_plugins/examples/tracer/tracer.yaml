# Finding a source of pollution, and its strength, from stations downwind.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 40}
model: &transport
  type: tracer
  grid: {type: latlon, lat: [46, 54], lon: [4, 16], step: 0.25}
  units: ug m-3
  wind: [4, 1]                              # m/s
  veering: 100                              # degrees a day
  diffusivity: 1.0e+4                       # m²/s
  lifetime: 2d
truth_model:
  <<: *transport
  sources: [{at: {lat: 51, lon: 8.5}, rate: 50000, width: 50 km}]   # ug m-3 km² an hour
truth: {type: perturbed, mean: model}
bounds: {concentration: {min: 0}}
anamorphosis: {emission: {type: log, offset: 0.01}}                 # keeps the emission positive
ensemble:
  size: 100
  initial:                                  # the members know of no source
    type: perturbed
    mean: 0
    covariance: [{type: gaussian, std: {emission: 1.0}, length: 60 km}]
observations:
  - {name: stations, reader: {type: synthetic, count: 60}, variable: concentration, error: 1.0}
analysis:
  type: letkf
  localization: {half_width: 250 km}
archive: {path: tracer.zarr}
