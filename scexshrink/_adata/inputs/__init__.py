"""What a call takes from an AnnData: its arguments and its counts, with cautions."""
