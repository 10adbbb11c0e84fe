"""The samples of a study, from the columns that a user names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.groups import Groups, Strata
from ..._methods.conditions.design import Design, DesignError, Samples
from ..._utils.checks import listing, require_choice
from ..._utils.log import notify, warn
from ..._utils.types import Floats, Indices, Mask
from . import arguments

#: A table with more rows, each its own replicate, is more likely of cells than of samples.
_MOST_BULK_SAMPLES = 1000


def _covariate(name: str, values: pd.Series[Any], cells: Groups) -> Floats:
    """Return samples × a covariate's columns, unless it varies within a sample."""
    is_number, inside = values.dtype.kind in "iuf", cells.codes >= 0
    if is_number:
        numbers = values.to_numpy(float, na_value=np.nan)
    else:
        numbers = pd.factorize(values.astype(str), sort=True)[0]
    by_sample = pd.Series(numbers[inside]).groupby(cells.codes[inside])
    if varies := np.count_nonzero(by_sample.min() != by_sample.max()):
        msg = (
            f"The covariate `obs[{name!r}]` varies within {varies} samples, and a "
            "sample's cells are summed. Give each sample one value, or leave it out."
        )
        raise ValueError(msg)
    own = by_sample.min().to_numpy()
    if not np.isfinite(own).all() or not np.ptp(own):
        msg = f"The covariate `obs[{name!r}]` is constant or infinite. Leave it out."
        raise ValueError(msg)
    return own[:, None] if is_number else 1.0 * (own[:, None] == np.unique(own))


class Study:
    """Cells by type and sample, and which conditions are compared with which."""

    def __init__(
        self,
        adata: AnnData,
        condition_key: str,
        replicate_key: str,
        groupby: str | None,
        reference: object,
        covariates: str | Sequence[str] | None,
        *,
        of_cells: bool,
    ) -> None:
        """Read the columns; ``of_cells`` says that the rows are known to be cells."""
        self.keys = f"`obs[{condition_key!r}]`", f"`obs[{replicate_key!r}]`"
        conditions = arguments.groups(adata, condition_key)
        replicates = arguments.groups(adata, replicate_key)
        groups = arguments.groups(adata, groupby)
        listed = arguments.names("covariates", covariates, or_none=True)
        columns = {name: arguments.column(adata, "obs", name) for name in listed}
        missing = {
            condition_key: conditions.codes < 0,
            replicate_key: replicates.codes < 0,
            str(groupby): groups.codes < 0,
        }
        missing |= {name: values.isna().to_numpy() for name, values in columns.items()}
        labelled = ~np.any(list(missing.values()), axis=0)
        conditions = conditions.limited_to(labelled)
        if len(conditions.names) < 2:
            msg = (
                f"{self.keys[0]} needs two conditions with labelled cells. Pass "
                "another column."
            )
            raise ValueError(msg)
        if not labelled.all():
            where = listing(name for name, lacking in missing.items() if lacking.any())
            warn(
                f"{np.count_nonzero(~labelled):,} cells lack a value in the columns "
                f"{where}, and are left out."
            )
        chosen = conditions.names[0] if reference is None else str(reference)
        require_choice("reference", chosen, conditions.names)
        self.reference = conditions.names.index(chosen)

        samples = Strata.of(conditions, replicates)
        self._require_replicates(samples.cells, of_cells=of_cells)
        condition, replicate = np.nonzero(samples.size)
        matrices = {k: _covariate(k, columns[k], samples.cells) for k in columns}
        self.numbers = [name for name in columns if columns[name].dtype.kind in "iuf"]
        self.samples = Samples(Groups(condition, conditions.names), replicate, matrices)
        #: Types × samples.
        self.strata = Strata.of(groups.limited_to(labelled), samples.cells)

    def _require_replicates(self, samples: Groups, *, of_cells: bool) -> None:
        if np.median(samples.sizes) > 1:
            return
        cause = (
            f"{self.keys[1]} makes each row a replicate, and cells of one sample are "
            "not independent. Pass the column with the donors or animals"
        )
        if of_cells:
            msg = f"{cause}."
            raise ValueError(msg)
        if len(samples) > _MOST_BULK_SAMPLES:
            warn(f"{cause}, unless these {len(samples):,} rows are samples.")

    def designs(self) -> dict[int, Design]:
        """Return the design on all samples for each other condition, and say what it is."""
        names, designs = self.samples.conditions.names, {}
        for other in (k for k in range(len(names)) if k != self.reference):
            what = f"{names[other]!r} with {names[self.reference]!r} in {self.keys[0]}"
            try:
                everyone = np.ones(len(self.samples.replicates), bool)
                design = designs[other] = self.design(other, everyone)
            except DesignError as error:
                msg = (
                    f"Cannot compare {what}, by the replicates in {self.keys[1]}: "
                    f"{error}. Check those columns, and leave out what cannot be "
                    "compared."
                )
                raise ValueError(msg) from None
            own, of_reference = map(len, self.sides(other, design))
            how = f"unpaired, in {own} and {of_reference} replicates"
            if design.paired:
                how = f"paired, in {own} replicates"
            n_samples = self.samples.conditions.sizes[[other, self.reference]].sum()
            if n_unused := n_samples - own - of_reference:
                why = "without a partner" if design.paired else "of replicates in both"
                how += f"; left out {n_unused} samples {why}"
            if self.samples.covariates:
                how += f"; covariates: {listing(self.samples.covariates)}"
                how += f"; taken as numbers: {listing(self.numbers)}"
            notify(f"Comparing {what}: {how}.")
        return designs

    def design(self, other: int, usable: Mask) -> Design:
        """Return a comparison's design, which does not depend on which is the reference."""
        first, second = sorted([other, self.reference])
        return Design.of(self.samples, (first, second), usable)

    def sides(self, other: int, design: Design) -> tuple[Indices, Indices]:
        """Return a design's samples of the other condition, and of the reference."""
        if other > self.reference:
            return design.second, design.first
        return design.first, design.second
