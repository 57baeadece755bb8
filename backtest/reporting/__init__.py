"""Metrics, charts, HTML and spreadsheets."""
