"""A fit, with its place in an AnnData."""

from __future__ import annotations

from dataclasses import dataclass, fields

from ..._methods.ca.fit import Fit


@dataclass(frozen=True, kw_only=True)
class Keys:
    """The names under which a fit is stored, and under which its input was."""

    key: str
    obsm_key: str
    layer: str | None
    batch_key: str | None = None


@dataclass(frozen=True, kw_only=True)
class StoredFit(Fit):
    """A fit and its keys. The methods know only the fit."""

    keys: Keys

    @classmethod
    def of(cls, fit: Fit, keys: Keys) -> StoredFit:
        """Return a fit under these keys."""
        learnt = {field.name: getattr(fit, field.name) for field in fields(Fit)}
        return cls(**learnt, keys=keys)
