"""The observation stage: reading, the observation operator H, VarBC and quality control."""
