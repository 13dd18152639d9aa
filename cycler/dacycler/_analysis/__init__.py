"""The analysis stage: poses a scheme's problem, and applies its update tile by tile."""
