"""What any analysis first asks of a table: whether it holds counts, and its margins."""
