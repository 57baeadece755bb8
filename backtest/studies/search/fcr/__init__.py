"""Tuning the FCR controller on sampled days."""
