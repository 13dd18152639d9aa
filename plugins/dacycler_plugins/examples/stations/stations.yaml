# Hourly maps from a CSV of station reports. Start here to analyse your own.
seed: 1
cycle:
  start: 2024-05-01T00:00:00Z               # the first analysis is one interval later
  interval: 1h
  count: 6
model:
  type: persistence                         # the forecast is the last analysis...
  grid: {type: latlon, lat: [47, 53], lon: [-4, 8], step: 0.25}
  variables: {temperature: {units: degC}}
  relaxation: {toward: domain_mean, timescale: 20h}   # ...damped, so that noise does not build up
model_error:                                # how much the field may change in one interval
  - {type: matern, std: 1.0, length: 300 km}
ensemble:
  size: 30
  initial:                                  # a rough guess, with a wide spread
    type: perturbed
    mean: {temperature: 10}
    covariance: [{type: matern, std: 4, length: 300 km}]
observations:
  - name: surface
    reader:
      type: csv
      path: stations.csv                    # invented data; relative to this file; may be a glob
      columns: {value: temp_C}              # time, station, lat and lon are found by their names
    variable: temperature
    error: 0.3                              # a standard deviation
    filters:                                # quality control (QC), applied in order
      - {type: range, min: -40, max: 50}
      - {type: duplicates}
      - {type: withhold, fraction: 0.2}     # whole stations: scored, never assimilated
      - {type: background, threshold: 5}
analysis:
  type: letkf
  localization: {half_width: 300 km}        # an observation reaches twice this far
archive: {path: stations.zarr}
