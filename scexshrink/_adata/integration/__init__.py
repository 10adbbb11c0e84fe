"""An integration: its arguments, its record, and word of how it went."""
