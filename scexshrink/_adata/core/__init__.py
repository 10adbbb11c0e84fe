"""What all subjects use: the call, its columns, its counts, and the links of records."""
