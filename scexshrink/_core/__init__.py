"""The mathematics: tables and arrays in, arrays out. Nothing here knows AnnData."""
