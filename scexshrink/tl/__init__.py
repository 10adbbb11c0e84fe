"""Tools: the embedding, and what follows from it."""

from ._ca import ca

__all__ = ["ca"]
