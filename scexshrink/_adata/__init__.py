"""What the public functions share in reading from and writing to an AnnData."""
