"""FCR with recharge trades."""
