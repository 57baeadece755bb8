"""Keys that were given and cannot act. Each gets a warning that says what it needs."""
