# A truth with fast variables that the forecast model lacks.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 1200}
model: {type: lorenz96, size: 36, forcing: 10}
truth_model: {type: lorenz96_two_scale}     # the fast y are neither forecast nor archived
estimate:
  drag: {model_bias: x, std: 0.1}           # the mean effect of y on x in one cycle
ensemble:
  size: 15
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.5}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 1.0}
analysis:
  type: letkf
  localization: {half_width: 5}
  inflation: [{type: adaptive}]
archive: {path: two_scale.zarr}
