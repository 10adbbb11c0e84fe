"""Whether genes were cut since a matrix of counts was analysed, which changes depths."""

from dataclasses import dataclass

import numpy as np
from anndata import AnnData

from ..._engine.survey import Survey
from ..._utils.log import warn
from ..._utils.types import Floats
from ..records.common import counts_on_record
from ..records.fit import remaining_mass
from ..records.recipe import RecipeRecord
from ..records.shrinkage import ShrinkageRecord

#: Depth counts as changed once genes with this share of the counts were cut.
_NOTICEABLE = 0.01


@dataclass(frozen=True)
class History:
    """What an object's records say of the counts in one layer."""

    adata: AnnData
    layer: str | None
    shrunk: ShrinkageRecord | None

    @property
    def lost_genes(self) -> bool:
        """Whether genes were cut since the recipe saw these counts."""
        recipe = RecipeRecord.read(self.adata)
        return bool(recipe and self.adata.n_vars < recipe.n_vars)

    def depth_before_cut(self, survey: Survey) -> Floats | None:
        """Return the depths that the recipe recorded, if genes were cut since."""
        recipe = RecipeRecord.read(self.adata)
        if not (recipe and recipe.layer == self.layer and self.lost_genes):
            return None
        depth = recipe.depth(self.adata)
        fits = depth is not None and np.all(survey.depth <= depth * (1 + 1e-6))
        return depth if fits else None

    def _lost_genes_of_any_record(self) -> bool:
        """Judge by the mass of a fit's genes that are left, or else by their number."""
        for record in counts_on_record(self.adata):
            mass = remaining_mass(self.adata, record.key)
            if record.kind == "ca" and mass is not None:
                return mass < 1 - _NOTICEABLE
        rule = self.shrunk.power_rule if self.shrunk else None
        return bool(rule and self.adata.n_vars < rule.n_genes)

    def warn_of_lost_depth(self, survey: Survey, *, any_record: bool = False) -> None:
        """Warn if depth comes from fewer genes than the recipe, or any record, saw."""
        depth = self.depth_before_cut(survey)
        if depth is not None:
            lost = survey.depth.sum() < (1 - _NOTICEABLE) * depth.sum()
        else:
            lost = any_record and self._lost_genes_of_any_record()
        if lost:
            warn(
                "Genes were cut since these cells were analysed, and each cell's "
                "depth is now taken from the genes that remain. That changes the "
                "proportion of every gene, and is right if you cut a contamination, "
                "such as haemoglobin. To choose among the cells' own genes, keep them "
                "all in the object and pass `mask_var`."
            )
