"""Built-in strategies. They use only the public API, as a user's own would."""
