"""Sweeps and tuning."""
