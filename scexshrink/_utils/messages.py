"""Messages that name arguments, which Python and the command line spell differently."""

from collections.abc import Callable
from typing import NamedTuple, Self

#: What starts a sample sheet at the end of a message. Its lines must stay as they are.
SHEET_START = "\n\nsample,path\n"
#: What starts an error whose fault lies in the reference, and not in the query.
IN_THE_REFERENCE = "In the reference: "


class Argument(NamedTuple):
    """An argument that a message names; ``value`` is ``...`` if it advises none."""

    name: str
    value: object = ...

    def in_python(self) -> str:
        """Return the argument as a Python caller writes it."""
        if self == Argument("raw"):  # of the Python calls, only `read` has that keyword
            return "`adata.raw.to_adata()`"
        value = "" if self.value is ... else f"={self.value!r}"
        return f"`{self.name}{value}`"


class Message(str):
    """The text of an error or a warning, which remembers the arguments that it names."""

    parts: tuple[str | Argument, ...]

    def __new__(cls, *parts: str | Argument) -> Self:
        """Join text and arguments, the latter as Python spells them."""
        message = super().__new__(cls, _joined(parts, Argument.in_python))
        message.parts = parts
        return message


def _joined(parts: tuple[str | Argument, ...], spell: Callable[[Argument], str]) -> str:
    words = (reworded(p, spell) if isinstance(p, str) else spell(p) for p in parts)
    return "".join(words)


def text_of(problem: BaseException | str) -> str:
    """Return the text of an error or a warning, as a ``Message`` if it has one."""
    text = problem if isinstance(problem, str) else next(iter(problem.args), None)
    return text if isinstance(text, Message) else str(problem)


def reworded(problem: BaseException | str, spell: Callable[[Argument], str]) -> str:
    """Return an error's or a warning's text, with its arguments spelt by ``spell``."""
    text = text_of(problem)
    return _joined(text.parts, spell) if isinstance(text, Message) else text
