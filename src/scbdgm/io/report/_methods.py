"""A methods section, from the settings that the result stores."""

from typing import Any

import numpy as np
import pandas as pd

from ... import get
from ..._results import ComparisonView, StudyView
from ..._settings import Settings
from ..._words import listed
from ._summary import by_call

_SOURCE = (
    "Meng, Zhang and Li, Estimation of High Dimensional Bounded Discrete Graphical Models via Regularized "
    "Generalized Score Matching"
)
_LOSSES = {"score_matching": "generalized score matching", "pseudolikelihood": "pseudo-likelihood"}
_VALUES = (
    "Each sample's values were computed without regard to the design. A module's activity is the weighted mean, over "
    "its genes, of log2(1 + mean normalised count). Its coherence is the mean correlation of two of its genes, and "
    "the link of two modules is the correlation of their scores from cell to cell. A gene was called rewired if its "
    "own ties changed: the strength or direction of its correlations with the broad programs of a factor model, "
    "beyond what these programs did as a whole, or its correlation with a neighbour in the network. Coherence, "
    "links and ties allow for sequencing depth and for each gene's expression in the sample."
)
_OLDER_VALUES = (
    "A gene's coupling is the correlation between its level and its prediction from the other genes, with each "
    "gene's counts thinned to the same mean in both groups. A module's activity is the mean level of its genes, and "
    "its coherence is their Cronbach's alpha at matched expression."
)


def methods(study: StudyView, comparisons: list[ComparisonView], fdr: float) -> dict[str, Any]:
    """Return the ``paragraphs``, and all ``settings`` as text."""
    settings = study.settings
    networks = study.read(get.summary)
    paragraphs = [" ".join([*_preprocessing(settings, networks), *_model(settings, networks), _edge_test(study, fdr)])]
    paragraphs += [" ".join(filter(None, _call(call, fdr))) for call in reversed(by_call(comparisons))]
    texts = {name: ", ".join(map(str, np.ravel(value))) for name, value in sorted(settings.plain_values().items())}
    return {"paragraphs": paragraphs, "settings": texts}


def _preprocessing(settings: Settings, networks: pd.DataFrame) -> list[str]:
    apart = [f"each subset of {settings.within}"] if settings.within else []
    apart += [f"each group of {settings.groupby}"] if settings.groupby else []
    sentences = [
        f"Gene networks were fitted with scbdgm {settings.version} to the counts of {networks['n_cells'].sum():,} "
        f"cells, with {_span(networks['n_genes'])} genes in a network"
        + (f" and one network for {' and '.join(apart)}." if apart else "."),
        _quality_control(*settings.qc),
        f"The {settings.n_genes} most informative genes were chosen with select_genes." if settings.n_genes else "",
        f"A gene had to be detected in {settings.min_cells} of a network's cells.",
    ]
    if settings.normalize:
        depth = "estimated sequencing depth" if settings.estimated_depth else "library size"
        target = _span(networks["target_sum"].round())
        sentences.append(f"Counts were scaled by each cell's {depth} to a total of {target}.")
    bins = (
        "binned on a log2 scale, with finer steps for any deep gene,"
        if settings.log_levels
        else "binned on a linear scale"
    )
    automatic = "an automatic bound" if settings.normalize else "the largest value"
    top = {"auto": automatic, "max": "the largest value", "per gene": "a bound for each gene"}
    scale = ", for each group apart" if settings.as_in_paper and settings.groupby else ""
    sentences.append(
        f"Counts were {bins} into levels from 0 to {top.get(settings.max_count, settings.max_count)}{scale}."
    )
    return [sentence for sentence in sentences if sentence]


def _quality_control(lower: float, upper: float) -> str:
    limits = [f"below {lower:g}"] * bool(lower > 0) + [f"above {upper:g}"] * bool(upper < np.inf)
    return f"Cells with a library size {' or '.join(limits)} times their group's median were removed." if limits else ""


def _model(settings: Settings, networks: pd.DataFrame) -> list[str]:
    family = "Poisson" if settings.family == "poisson" else "negative binomial"
    chosen = {"auto": "estimated for each gene", "per gene": "given for each gene"}
    dispersion = settings.dispersion
    family += " family" if dispersion is None else f" family, dispersion {chosen.get(dispersion, dispersion)}"
    adjusted = ["sequencing depth"] * bool(settings.adjust_depth) + list(settings.covariates)
    adjusted += [f"an intercept for each {settings.sample_key}"] if settings.sample_key else []
    return [
        f"A bounded discrete graphical model ({family}) was estimated by {_LOSSES[settings.loss]} with a lasso "
        f"penalty ({_SOURCE}){f', adjusting for {listed(adjusted)}' if adjusted else ''}.",
        f"The penalty was {_penalty(settings, networks)}.",
    ]


def _edge_test(study: StudyView, fdr: float) -> str:
    is_weighted = "padj_bh" in study.read(get.edges)
    procedure = "Benjamini-Hochberg" + ", with each pair weighted by its genes' shared neighbours" * is_weighted
    return (
        "Each gene was refitted on its selected neighbours, and each pair of genes was tested for conditional "
        f"dependence. Edges are reported at a false discovery rate of {100 * fdr:g}% over all pairs of a network "
        f"({procedure})."
    )


def _penalty(settings: Settings, networks: pd.DataFrame) -> str:
    factor = "" if settings.lam_factor == 1 else f", times {settings.lam_factor:g}"
    rule = "the lowest held-out loss" if settings.cv_rule == "min" else "the one-standard-error rule"
    described = {
        "auto": f"scaled to the standard error of each pair's score{factor}",
        "rate": f"sqrt(log(max(p, n)) / n) for p genes and n cells{factor}",
        "cv": f"chosen by cross-validation with {rule} ({_span(networks['lam'], '.3g')})",
    }
    return described.get(str(settings.lam), f"fixed at {settings.lam}")


def _call(call: list[ComparisonView], fdr: float) -> list[str]:
    """Describe one call of ``tl.compare`` or ``tl.associate``, as the release that made it tested."""
    first = call[0]
    sentences = [_design(call)]
    if first.has_test("gene"):
        kinds = ["coherence", "links", "genes"] if first.has_test("tie") else ["coherence", "coupling"]
        kinds += ["pairs"] * bool(first.has_test("pair"))
        sentences += [
            _modules(first),
            _VALUES if first.has_test("tie") else _OLDER_VALUES,
            f"The test of the whole network combines those of {listed(kinds)} by Simes's method.",
        ]
    return [
        *sentences,
        _pairs(call) if first.has_test("pair") else "",
        f"Changes are reported at a false discovery rate of {100 * fdr:g}% (Benjamini-Hochberg), for each kind of "
        "test over all groups and subsets that were tested together.",
    ]


def _design(call: list[ComparisonView]) -> str:
    first, groups = call[0], sorted({one.group for one in call})
    if first.term:
        text = f"The term {first.term} of the design {first.formula} was tested"
    elif len(groups) > 1:
        text = f"The groups {listed(groups)} were compared with {first.reference}"
    else:
        text = f"The group {first.group} was compared with {first.reference}"
    text += f", with {first.unit}s as the unit"
    if first.unit == "donor":
        text += f" of a random-effects {_statistic(first)} ({_donors(call)})"
    adjusted = sorted({", ".join(one.adjusted_for) for one in call}, key=len)
    where = "" if len(adjusted) == 1 else " where the samples allowed it"
    return f"{text}, adjusting for {adjusted[-1]}{where}." if adjusted[-1] else f"{text}."


def _statistic(comparison: ComparisonView) -> str:
    if not comparison.has_test("tie"):
        return "t test"
    return f"regression across samples, by a {'t or F' if comparison.term else 't'} test"


def _donors(call: list[ComparisonView]) -> str:
    sides = ["group"] if call[0].term else ["group", "reference"]
    sizes = [_span(pd.Series([one.summary[f"n_donors_{side}"] for one in call])) for side in sides]
    pairing = " or ".join(sorted({"paired" if one.paired else "unpaired" for one in call}))
    return f"{' against '.join(sizes)} donors, {pairing}"


def _modules(comparison: ComparisonView) -> str:
    if (modules := comparison.modules) is None:
        return ""
    if modules.are_given:
        return "Modules were the given gene sets."
    pooled = "the correlations inside all groups and subsets" if comparison.has_test("tie") else "both groups"
    text = f"Modules were found by Louvain's method in the ridge partial correlations, pooled over {pooled}."
    if "label" in modules.about:
        text += " They were labelled by a hypergeometric test of gene sets, against the fitted genes."
    return text


def _pairs(call: list[ComparisonView]) -> str:
    text = "For the test of single pairs, both groups were refitted on the union of their edges."
    if (kept := min(one.least_share_kept for one in call)) < 1:
        scope = "For that test alone, counts" if call[0].has_test("tie") else "Counts"
        text += f" {scope} were thinned to match sequencing depth, to no less than {int(100 * kept)}% in any sample."
    return text


def _span(values: pd.Series, form: str = ",.0f") -> str:
    """Write "300", or "280 to 300"."""
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))
