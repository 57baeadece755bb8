"""Series, their stores, the as-of view and the synthetic demo data."""
