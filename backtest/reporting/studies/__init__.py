"""The pages and texts of studies, comparisons and leaderboards."""
