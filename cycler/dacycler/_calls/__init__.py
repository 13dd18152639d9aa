"""The public Python calls, such as `run`, `check`, `analyse` and `sweep`."""
