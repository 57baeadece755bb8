"""The interfaces of strategies and forecasters, and the cache of their fits."""
