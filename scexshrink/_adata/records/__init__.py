"""What the calls store in an AnnData, and whether it still holds."""
