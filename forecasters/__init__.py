"""Built-in forecasters. They use only the public API, as a user's own would."""
