"""The ensemble Kalman filters and smoothers."""
