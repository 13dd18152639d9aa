"""An archive's results, in the formats of other tools."""
