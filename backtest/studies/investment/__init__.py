"""Lifetimes, sizes and the value of each service."""
