"""The schema of a scenario."""
