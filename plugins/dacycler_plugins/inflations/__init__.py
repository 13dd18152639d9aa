"""Changes to the anomalies, before or after the analysis."""
