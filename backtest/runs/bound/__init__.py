"""The hindsight bound."""
