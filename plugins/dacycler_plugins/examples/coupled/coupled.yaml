# A fast atmosphere over a slow ocean, which is not observed. Try analysis.coupling=weak.
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model:
  type: coupled
  components:
    atmosphere: {type: lorenz96, size: 40}            # its x is called atmosphere_x
    ocean: {type: lorenz96, size: 10, dt: 0.005}      # ten times slower, and four times coarser
  exchanges:
    - {source: ocean_x, target: atmosphere_x, gain: 0.3, timescale: 5d}
    - {source: atmosphere_x, target: ocean_x, gain: 0.3, timescale: 50d}
ensemble:
  size: 40
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.5}]}
observations:
  - {name: air, reader: {type: synthetic}, variable: atmosphere_x, error: 1.0}
analysis:
  type: etkf
  coupling: strong                          # observations of the air also correct the ocean
  inflation: [{type: multiplicative, factor: 1.02}]
archive: {path: coupled.zarr}
