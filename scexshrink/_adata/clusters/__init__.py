"""A tree of clusters: its record, whether that still holds, and its cuts."""
