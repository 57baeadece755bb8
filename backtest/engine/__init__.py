"""The event loop, what strategies and forecasters see of it, and the result of a run."""
