"""Running models that are programs."""
