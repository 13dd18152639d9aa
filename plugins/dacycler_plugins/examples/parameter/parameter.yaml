# Estimating a model's parameter along with its state, by state augmentation.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96, forcing: 7}         # what the forecasts use
truth_model: {type: lorenz96, forcing: 8}   # what the observations come from
estimate:
  forcing: {parameter: forcing, std: 1}     # analysis/mean gets a variable called forcing
ensemble:
  size: 10
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.1}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: letkf
  localization: {half_width: 7.28}
  inflation: [{type: multiplicative, factor: 1.04}]
archive: {path: parameter.zarr}
