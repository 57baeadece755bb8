"""The record of a run as plain data, its metrics and its folder."""
