"""Forecasts that are given, not made: a user's own, and hindsight."""
