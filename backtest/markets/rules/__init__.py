"""Dated rule tables, and the times that they name."""
