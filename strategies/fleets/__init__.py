"""Strategies for many homes."""
