"""Models that forecast a whole day from the days before it."""
