"""The leaderboard of forecasters."""
