"""Compiled loops over one block of CSR rows. They release the GIL and share nothing."""
