# Real tropical sea surface temperatures, rebuilt each month from an array of moorings.
#
# The data are the Met Office's OSTIA monthly means between 5S and 5N, under the Open Government
# Licence. They come with: pip install "dacycler[ostia]"
cycle: {start: 2006-04-16, interval: 1 month, count: 53}

# OSTIA is the truth. Its means are stamped mid-month, which is within a day or so of the 16th.
truth_model:
  type: replay
  path: &ostia package:iris_sample_data/sample_data/ostia_monthly.nc
  tolerance: 2d

# The forecast is last month's analysis, and knows only the first month's field.
model: {type: persistence}
ensemble:
  size: 1
  initial: {type: perturbed, mean: *ostia, grid: {index: {time: 0}}}

observations:
  - name: moorings
    reader:
      type: synthetic # samples the truth, and adds noise
      at:
        lat: [-4, -2, 0, 2, 4]
        lon: [55, 67, 80, 90, 147, 156, 165, 180, -170, -155, -140, -125, -110, -95, -35, -23, -10, 0]
    variable: surface_temperature
    units: degC
    error: 0.2

analysis:
  type: 3dvar
  static: {type: matern, std: 0.7, length: 900 km} # about how much the sea changes in a month

archive: {path: ostia.zarr}
