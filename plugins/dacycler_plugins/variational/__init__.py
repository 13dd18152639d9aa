"""The variational schemes: one cost function and one minimiser, with parts that differ."""
