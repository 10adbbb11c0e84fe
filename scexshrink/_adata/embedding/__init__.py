"""A correspondence analysis: its powers, its record, and whether that still holds."""
