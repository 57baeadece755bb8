"""What a fleet of homes does to its network."""
