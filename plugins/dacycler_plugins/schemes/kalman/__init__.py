"""The Kalman filters that carry their covariance with the tangent linear model."""
