"""What the families of forecasters share."""
