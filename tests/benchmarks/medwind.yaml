# QuikSCAT winds into ECMWF's analyses over the western Mediterranean.
cycle: {start: 2005-01-29T00:00:00Z, interval: 6h, count: 27}
model: {type: replay, path: ../../../shared/data/medwind/ecmwf_analysis.nc, variables: [u, v]}
ensemble: {size: 1}
observations:
  - &wind
    name: u
    reader: {type: csv, path: ../../../shared/data/medwind/quikscat.csv.gz}
    variable: u
    error: 1.2
    filters: [{type: withhold, fraction: 0.2}]
  - {<<: *wind, name: v, variable: v}
analysis: {type: 3dvar, static: {type: matern, std: 2, length: 60 km}}
archive: {path: out.zarr}
