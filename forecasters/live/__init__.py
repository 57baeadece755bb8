"""Imbalance prices from the minutes that the TSO has published so far."""
