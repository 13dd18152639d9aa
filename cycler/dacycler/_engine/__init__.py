"""The loop: forecast, observe, analyse, archive."""
