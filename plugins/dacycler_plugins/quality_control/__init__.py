"""Quality control (QC): the filters that flag, thin and reweigh observations."""
