"""Rule tables, gates, clearing and settlement."""
