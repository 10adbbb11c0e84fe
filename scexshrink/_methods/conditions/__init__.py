"""What differs between conditions, in a table of samples × genes or samples × types."""
