"""What every layer uses: time, errors, notes, settings and text."""
