# A year of daily particulate matter over Germany. The errors of persistence are factors.
seed: 1
cycle: {start: 2005-12-31T00:00:00Z, interval: 1d, count: 365}
model:
  type: persistence
  grid: {type: latlon, lat: [47, 55.5], lon: [5.5, 15.5], step: 0.5}
  variables: {pm10: {units: ug m-3}}
  relaxation: {toward: 16, timescale: 2d}
relative_model_error:
  - {type: matern, std: 0.45, length: 300 km}
  - {type: matern, std: 0.2, length: 30 km}
bounds: {pm10: {min: 0}}
anamorphosis: {pm10: {type: log, offset: 10}}
ensemble:
  size: 40
  initial: {type: perturbed, mean: 16, covariance: [{type: matern, std: 5, length: 300 km}]}
observations:
  - name: surface
    reader:
      type: csv
      path: ../../../shared/data/stations/germany-pm10.csv.gz
      columns: {value: pm10_ugm3}
    variable: pm10
    error: 4
    transformed_error: 0.3    # this and the offset were chosen on 2004, with seeds 7 to 9
    filters: [{type: withhold, fraction: 0.25}]
analysis:
  type: letkf
  localization: {half_width: 250 km}
archive: {path: pm10.zarr, members: all, restarts: last}
