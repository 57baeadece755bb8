"""Strategies that trade energy."""
