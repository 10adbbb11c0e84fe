"""Defaults that several calls and the command line share."""

#: The weight θ of the integration's diversity term. It is Harmony's default too; 4 mixes
#: more, and keeps less apart.
THETA = 2
