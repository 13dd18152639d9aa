# Daily mean temperatures at 11,000 stations. The state is the temperature reduced to sea level.
cycle: {start: 2011-06-30, interval: 1d, count: 12}
model:
  type: persistence
  grid: {type: latlon, lat: [-90, 90], lon: [0, 359], step: 1}
  variables: {t: {units: K}}
ensemble: {size: 1, initial: {type: perturbed, mean: 293}}
observations:
  - name: surface
    reader: {type: csv, path: ../../../shared/data/stations/global-2011.csv.gz}
    select: tmean
    variable: t
    error: 1.5
    operator: {type: height_correction, orography: 0, lapse_rate: 5}
    filters: [{type: withhold, fraction: 0.2}, {type: buddy, radius: 500 km}]
analysis: {type: 3dvar, static: {type: matern, std: 2.5, length: 300 km}}
archive: {path: out.zarr}
