"""Day-ahead, intraday and imbalance."""
