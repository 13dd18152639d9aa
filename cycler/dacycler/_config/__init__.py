"""Reading and validating configs."""
