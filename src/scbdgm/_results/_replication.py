"""A replication, to be drawn: its tables, and the words for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

import pandas as pd
from anndata import AnnData

from .. import _store, get
from .._messages import some
from .._types import Label
from .._words import at_fdr, counted, listed
from ..get._replication import Replicated
from ._comparison import interval_text

# The column of each table of verdicts that holds the second cohort's value.
MEASURES = {"findings": "delta", "edges": "estimate", "modules": "coherence"}


@dataclass(frozen=True)
class ReplicationView:
    """The tables of ``get.replication``."""

    tables: dict[str, pd.DataFrame]

    @classmethod
    def open(cls, adata: AnnData, key: str, within: Label | None = None) -> ReplicationView:
        """Read a replication, or say that there is none."""
        return cls({of: get.replication(adata, of, within=within, key=key) for of in get_args(Replicated)})

    @classmethod
    def find(cls, adata: AnnData, key: str) -> ReplicationView | None:
        """Return the one under ``key``, or else under the default key, if there is any."""
        for name in dict.fromkeys([key, _store.REPLICATION_KEY]):
            if name in _store.result_keys(adata) and _store.read_study(adata, name).replication:
                return cls.open(adata, name)
        return None

    @property
    def notes(self) -> list[str]:
        """Say what was matched, and what was not."""
        return self.tables["findings"].attrs["notes"]

    def verdicts(self, of: str) -> str:
        """Write "Of 12 findings, 5 replicated, 4 undecided and 3 not measured"."""
        table = self.tables[of]
        is_measured = table[MEASURES[of]].notna()
        counts = {**table["verdict"][is_measured].value_counts(sort=False), "not measured": (~is_measured).sum()}
        parts = [f"{count:,} {verdict}" for verdict, count in counts.items() if count]
        return f"Of {counted(len(table), of[:-1])}, {listed(parts)}" if parts else f"No {of} to replicate"

    @property
    def agreement(self) -> str:
        """Says how far the cohorts' wiring agrees."""
        rows = self.tables["networks"].dropna(subset="agreement").to_dict("records")
        parts = [f"at {interval_text(row)}" + (f" in {row['within']}" if "within" in row else "") for row in rows]
        return f"The wiring agrees {listed(parts) if len(parts) <= 3 else some(parts, 3)}." if parts else ""

    @property
    def summary(self) -> list[str]:
        """Says what held, in a sentence for each table."""
        findings = self.tables["findings"].dropna(subset="delta")
        n_alike = findings["same_direction"].sum()
        direction = (
            f" {n_alike:,} of the {len(findings):,} that were measured go the same way." if len(findings) else ""
        )
        rate = at_fdr(findings.attrs["fdr"])
        return [
            f"{self.verdicts('findings')}.{direction}",
            f"{self.verdicts('edges')}. {self.agreement}".strip(),
            f"{self.verdicts('modules')}.",
            f"Verdicts are {rate}. Undecided means that this cohort could not tell.",
        ]
