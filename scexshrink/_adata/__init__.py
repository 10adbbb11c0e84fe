"""Reading from an AnnData and writing to it. No pass or method runs here."""
