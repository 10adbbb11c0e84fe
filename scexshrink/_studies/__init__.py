"""Many samples in one embedding, and labels for new cells, on arrays."""
