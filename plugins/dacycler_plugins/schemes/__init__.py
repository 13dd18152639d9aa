"""Analysis schemes."""
