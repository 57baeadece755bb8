"""Forecasters that correct a baseline by what has just been published."""
