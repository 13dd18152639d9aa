"""The forecast stage: runs the model for each member, and computes H(x) as it passes."""
