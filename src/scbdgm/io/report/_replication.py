"""The section on a second cohort."""

import pandas as pd

from ..._results import ReplicationView
from ..._words import rounded

_METHODS = (
    "The discovery's genes were fitted in the matching cell types of this cohort. Its findings and significant edges "
    "were tested in their own direction, by donor where there were three, and its modules against random genes of "
    "like expression. Each of the three was adjusted over itself (Benjamini-Hochberg). One that was not significant "
    "was called not replicated only if the near end of its interval, or half of a module's coherence, would have "
    "been found four times in five."
)


def replication_section(view: ReplicationView) -> dict[str, object]:
    """Return its sentences, and tables of text by their headings."""
    findings, modules, edges = (view.tables[name] for name in ("findings", "modules", "edges"))
    by_edges = edges.groupby(list(edges.filter(["within", "evidence"])))["verdict"].value_counts(sort=False)
    tables = {
        "Findings": findings.filter(["within", "group", "test", "feature"]).assign(
            discovery=_effects(findings, "_discovery"),
            here=_effects(findings, ""),
            padj=findings["padj"].map("{:.2g}".format, na_action="ignore"),
            verdict=findings["verdict"],
            note=findings["note"].str.replace(r"[:.] .*", "", regex=True),  # the notes above have it in full
        ),
        "Edges": by_edges.unstack().reset_index() if len(edges) else edges,
        "Modules": modules.filter(["within", "group", "module", "n_genes"]).assign(
            discovery=_numbers(modules["coherence_discovery"]),
            here=_numbers(modules["coherence"]),
            random=_numbers(modules["coherence_random"]),
            centrality=_numbers(modules["centrality"]),
            verdict=modules["verdict"],
        ),
    }
    texts = {heading: table.astype(object).where(table.notna(), "") for heading, table in tables.items() if len(table)}
    return {"summary": view.summary, "notes": view.notes, "tables": texts, "methods": _METHODS}


def _numbers(values: pd.Series) -> pd.Series:
    return values.map(rounded, na_action="ignore")


def _effects(findings: pd.DataFrame, suffix: str) -> list[str]:
    """Write "0.31 (0.12 to 0.50)", or as much of it as there is."""
    return [
        "" if pd.isna(delta) else rounded(delta) + ("" if pd.isna(low) else f" ({rounded(low)} to {rounded(high)})")
        for delta, low, high in findings[[f"{name}{suffix}" for name in ("delta", "ci_low", "ci_high")]].to_numpy()
    ]
