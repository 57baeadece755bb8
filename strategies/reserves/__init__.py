"""Strategies that sell reserves."""
