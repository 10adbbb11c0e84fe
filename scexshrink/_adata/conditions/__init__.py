"""Comparing conditions: from the columns that a user names to the tables of changes."""
