"""Tools: the embedding, and what follows from it."""

from ._ca import ca
from ._markers import markers
from ._project import project

__all__ = ["ca", "markers", "project"]
