"""Strategies for one site with load or PV."""
