"""Which barcodes are empty droplets, damaged cells or doublets."""
