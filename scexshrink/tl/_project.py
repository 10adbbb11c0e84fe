from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from anndata import AnnData

from .._adata.inputs import arguments
from .._adata.inputs.batch_key import batches_to_centre, combined_batches
from .._adata.inputs.counts import Counts
from .._adata.inputs.genes import match_genes, warn_of_zero_filled_genes
from .._adata.inputs.powers import query_powers
from .._adata.inputs.which_counts import find_counts
from .._adata.objects import (
    Entry,
    require_writable,
    warn_of_replacing,
    write_entries,
)
from .._adata.records.common import kind_of
from .._adata.records.embedding import Embedding, warn_if_moved
from .._adata.records.fit import drop_other_fit, read_fit
from .._adata.records.validity import require_all_genes, require_ca
from .._engine.batches import positions_in
from .._engine.survey import Survey
from .._methods.ca.fit import Fit
from .._methods.ca.placing import place, recomputed_centres
from .._utils.log import info, progress, warn
from .._utils.messages import Message, text_of
from .._utils.types import Indices
from ._survey import first_pass, reviewed_survey
from ._transfer import Annotations


class BadReferenceError(ValueError):
    """The fault lies in the reference, and not in the query."""


@contextmanager
def _blaming_the_reference() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise BadReferenceError(Message("In the reference: ", text_of(error))) from None


def _with_centres(reference: AnnData, fit: Fit) -> Fit:
    """Return a fit with the centres of its batches, from its counts if it lacks them."""
    if fit.centres or fit.keys.batch_key is None:
        return fit
    with suppress(ValueError):  # the counts, the batches or the cells are gone
        counts = find_counts(reference, None, check=False, fit=fit)
        batches = batches_to_centre(reference, fit.keys.batch_key)
        survey = first_pass(counts, genes=fit.genes.used, batches=batches)
        whole = read_fit(reference, fit.keys.key)
        if centres := recomputed_centres(whole, counts.table, survey):
            info("    recovered the centres of the reference's batches from its counts")
            return replace(fit, centres=centres)
    warn(
        "The reference was stored without the centres of its batches, and no longer "
        "has all the cells and counts to recover them. The result assumes that the "
        "new cells are about as deep as the reference's, and that a batch of another "
        "composition has no shift. Run `tl.ca` on the reference again."
    )
    return fit


def _survey_as_query(counts: Counts, fit: Fit, positions: Indices) -> Survey:
    """Survey new cells as the fit's own were; gene ``j`` is its ``positions[j]``, or -1."""
    batch_key = fit.keys.batch_key if fit.keys.batch_key in counts.adata.obs else None
    return reviewed_survey(
        counts,
        genes=np.append(fit.genes.used, False)[positions],
        batches=batches_to_centre(counts.adata, batch_key),
        powers=query_powers(counts, fit, positions),
    )


def project(
    query: AnnData,
    reference: AnnData,
    *,
    key: str = "ca",
    layer: str | None = None,
    obs: str | Sequence[str] | None = None,
    obsm: str | Sequence[str] | None = None,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Place new cells in the axes of a reference, and label them.

    The cells get their powers as the reference's did, and then its expected profile,
    centre, gene coordinates and damping.

    If the reference has batches, the query's `obs` column of the same name says which
    cells belong to one of them; these get that batch's expected profile and centre. Any
    other batch is centred on itself only if it spreads over the axes as the reference
    does. Otherwise, as for one sorted type, it gets the centre of the whole reference.

    With `key="ca_integrated"` the cells are also mapped onto the integrated reference,
    which never moves. Each batch of the query is shifted on its own, if the query has
    the `obs` columns that were integrated.

    A label's probability is the mean of the vote of the 15 nearest reference cells and of
    a logistic regression. It does not depend on the other new cells.

    Genes are matched by `var_names`, in any order. If those differ in kind, any column of
    `var` with the other kind serves. The reference's genes that the query lacks
    are predicted from the others, with a warning; if they carry over half of the
    reference's mass, the call is refused.

    Parameters
    ----------
    query
        The new cells, with counts: dense, sparse, backed or dask.
    reference
        An object that went through :func:`scexshrink.tl.ca`. It needs all its genes,
        but none of its counts, and cells only for `obs` and `obsm`.
    key
        `"ca"`, `"ca_integrated"`, or the `key_added` of either call.
    layer
        Where the query's counts are, as for :func:`scexshrink.tl.ca`.
    obs
        Columns of labels in the reference. Its cells without a label take no part.
    obsm
        Layouts of the reference, such as `"X_umap"`. A new cell goes to the median
        place of its 15 nearest reference cells.
    check_values
        Refuse values that look normalised or logged, and warn of fractions.
    copy
        Return a changed copy of `query`, and leave `query` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `query.obsm["X_ca"]`
        The coordinates; under `obsm[key]` if the reference's are. If the query had an
        analysis of its own under `key`, its record in `uns` is dropped.
    `query.obsm["X_ca_integrated"]`
        The coordinates in the integrated reference, if `key` names one.
    `query.obs[f"{name}_predicted"]`, for each name in `obs`
        The winning label; missing for an empty cell. The query's own labels stay.
    `query.obs[f"{name}_confidence"]`
        The winner's share of the votes, in [0, 1]. It is lowered where the cell lies
        farther from its neighbours than these do from theirs. A type that the reference
        lacks shows in it only if no known type is close.
    `query.obsm[f"{name}_probabilities"]`
        A DataFrame of cells × labels. A "/" in a label or in `name` becomes "_", since
        it could not be saved.
    `query.obsm[name]`, for each name in `obsm`
        The places; NaN for an empty cell.

    Examples
    --------
    >>> import scexshrink as sx
    >>> cells = sx.datasets.pbmc68k()
    >>> reference, query = cells[::2].copy(), cells[1::2].copy()
    >>> sx.tl.ca(reference, flavor="rarefied")
    >>> sx.tl.project(query, reference, obs="bulk_labels")
    >>> list(query.obs)
    ['bulk_labels', 'bulk_labels_predicted', 'bulk_labels_confidence']
    """
    require_writable(query, copy=copy)
    labels, pictures = arguments.names("obs", obs), arguments.names("obsm", obsm)
    with _blaming_the_reference():
        embedding = Embedding.read(
            reference, key, cells=bool(labels or pictures), centres=True
        )
        record = embedding.integration
        require_ca(embedding.fit, "place new cells")
        require_all_genes(embedding.fit, "reference")
        fit = _with_centres(reference, embedding.fit)
        axes = {
            fit.keys.obsm_key,
            f"{fit.keys.key}_undamped",
            (record or fit.keys).obsm_key,
        }
        warn_if_moved(reference, fit)
        annotations = Annotations.load(reference, fit, labels, pictures, axes)
    if record and query is reference and not copy:
        msg = "The query is the reference itself, which would move. Pass `copy=True`."
        raise ValueError(msg)
    was_projected = fit.keys.obsm_key in query.obsm and not kind_of(query, fit.keys.key)
    counts = find_counts(query, layer, check=check_values)
    table = counts.table
    shared = (
        [name for name in record.batch_columns if name in query.obs] if record else []
    )
    batches = combined_batches(query, shared)

    with progress("projecting cells"):
        positions = match_genes(query, reference, fit.genes.mass)
        survey = _survey_as_query(counts, fit, positions)
        columns = np.append(positions_in(fit.genes.used), np.int32(-1))[positions]
        warn_of_zero_filled_genes(query, fit, survey, columns)
        cells, alone = place(fit, table, survey, survey.betas, columns)
        filled = survey.depth > 0
        entries: list[Entry] = [("obsm", fit.keys.obsm_key, cells)]
        if record and (model := record.model):
            cells, alone = model.damped(cells), model.damped(alone)
            cells[filled] = model.mapped(cells[filled], batches.among(filled))
            entries.append(("obsm", record.obsm_key, cells))
        entries += annotations.labels_of(alone, filled, query.obs_names)
        entries += annotations.pictures_of(cells, filled)

    if not was_projected:  # or else these are an earlier projection's
        places = [(slot, name) for slot, name, _ in entries if name not in axes]
        warn_of_replacing(query, places, "Keep a copy under another name.")
    result = write_entries(query, entries, copy=copy)
    drop_other_fit(result, fit)  # it describes axes that the cells are no longer on
    info(f"    finished: added obsm[{(record or fit.keys).obsm_key!r}]")
    return result if copy else None
