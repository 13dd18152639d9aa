"""One cycle, from forecast to result. Start reading at `cycle.py`."""
