"""What is read from an AnnData, stored in it and said of it; a folder for each subject."""
