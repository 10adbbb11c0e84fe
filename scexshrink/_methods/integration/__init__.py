"""Many samples in one embedding."""
