"""Particle filters: global, local, and with a Kalman step."""
