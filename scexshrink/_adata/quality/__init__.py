"""Barcodes that are no sound cells."""
