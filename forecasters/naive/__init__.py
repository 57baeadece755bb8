"""Forecasters that repeat the past."""
