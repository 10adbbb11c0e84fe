"""Passes over a table of counts: its blocks of rows, their kernels, and the survey."""
