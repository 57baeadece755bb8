"""Thin commands. Heavy imports stay inside them, to keep `--help` quick."""
