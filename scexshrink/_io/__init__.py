"""The files that ``read`` and the command line take, and those that they write."""
