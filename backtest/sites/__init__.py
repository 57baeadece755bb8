"""What shares a meter with the battery: load, PV, their profiles and retail tariffs."""
