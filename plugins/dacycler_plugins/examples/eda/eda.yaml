# Lorenz-96 with an ensemble of data assimilations (EDA), each with perturbed observations.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 10
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: eda
  member:                                   # or 3dvar, 4dvar or 4denvar
    type: envar
    static: {type: climatology, scale: 0.02}
    static_weight: 0.1
    localization: {half_width: 7.28}
  inflation: [{type: multiplicative, factor: 1.07}]
archive: {path: eda.zarr}
