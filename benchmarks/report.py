"""Tables as the manual has them."""

from functools import cache
from importlib.util import find_spec

import pandas as pd


@cache
def has_rival(module):
    """Return whether a rival is installed, and say so if it is not."""
    if find_spec(module) is None:
        print(
            f"{module} is left out, since it is not installed. The extra `bench` has it."
        )
    return find_spec(module) is not None


def markdown(frame, style="{:.3f}"):
    rows = [["", *frame.columns], ["---"] + ["---:"] * frame.shape[1]]
    rows += [[name, *map(style.format, row)] for name, row in frame.iterrows()]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def print_tables(rows, style="{:.3f}"):
    """Print a table for each measure, from rows of (table, measure, route, value)."""
    scores = pd.DataFrame(rows, columns=["table", "measure", "route", "value"])
    for measure, part in scores.groupby("measure", sort=False):
        table = part.pivot_table("value", "route", "table", sort=False)
        print(
            f"\n### {measure}\n\n{markdown(table.assign(mean=table.mean(axis=1)), style)}"
        )
