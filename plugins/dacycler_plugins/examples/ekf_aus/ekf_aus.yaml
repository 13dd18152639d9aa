# Lorenz-96 with a Kalman filter in its unstable subspace. Try: dacycler lyapunov ekf_aus.yaml
seed: 1
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2400}
model: {type: lorenz96}
ensemble:
  size: 1
  initial: {type: perturbed, mean: truth, covariance: [{type: diagonal, std: 0.01}]}
observations:
  - {name: sites, reader: {type: synthetic}, variable: x, error: 0.01}
analysis:                                   # errors must be small enough to grow linearly
  type: ekf_aus
  directions: 14                            # 13 grow and one is neutral; with 11 it diverges
  inflation: [{type: multiplicative, factor: 1.01}]
archive: {path: ekf_aus.zarr}
