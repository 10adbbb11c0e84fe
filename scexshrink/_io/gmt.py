"""Gene sets in a .gmt file: a line has a name, a description and genes, with tabs."""

from pathlib import Path

from .common import UnusableError, naming_errors
from .lines import lines


def read_gmt(path: Path) -> dict[str, list[str]]:
    """Return each set's genes."""
    path = path.expanduser()
    if not path.is_file():
        msg = (
            f"There is no file {path}. Pass a .gmt file, a dict of lists of genes, or a "
            "table; no gene sets come with the package."
        )
        raise FileNotFoundError(msg)
    with naming_errors(path):
        return _parse(path)


def _parse(path: Path) -> dict[str, list[str]]:
    sets: dict[str, list[str]] = {}
    first_line: dict[str, int] = {}
    for number, line in enumerate(lines(path), start=1):
        # Spreadsheets put quotes around fields, and joined files have marks inside.
        fields = [field.strip().strip('"\ufeff').strip() for field in line.split("\t")]
        if not any(fields):
            continue
        name = fields[0]
        if len(fields) < 2 or not name:
            msg = (
                f"is no .gmt file: line {number} must have a set's name, a description and "
                f"genes, parted by tabs, but starts with {line[:40]!r}. Save it with tabs, "
                "and with no title."
            )
            raise UnusableError(msg)
        if name in sets:
            msg = (
                f"has the set {name!r} twice, on lines {first_line[name]} and {number}. "
                "Rename or remove one."
            )
            raise UnusableError(msg)
        first_line[name] = number
        sets[name] = [gene for gene in fields[2:] if gene]
    return sets
