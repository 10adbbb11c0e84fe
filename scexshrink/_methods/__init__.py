"""One module or folder for each method. They work on arrays, and know no AnnData."""
