"""Argument checks, messages, logging, memory, threads and types."""
