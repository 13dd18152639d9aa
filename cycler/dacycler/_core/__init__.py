"""Small tools that all other folders use: arrays, time, units, errors and random numbers."""
