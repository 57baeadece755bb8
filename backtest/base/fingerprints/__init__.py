"""Hashes of code, so that nothing is reused once the code that made it has changed."""
