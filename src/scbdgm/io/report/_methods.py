"""A methods section, from the settings that the result stores."""

from typing import Any

import numpy as np
import pandas as pd

from ... import get
from ..._adata import in_memory
from ..._input._columns import as_labels
from ..._results import MIN_CELLS_PER_SAMPLE, STATISTICS, ComparisonView, StudyView, has_groups
from ..._settings import Settings
from ..._words import listed
from ...pp._cells import COPY
from ...pp._select_genes import MIN_SHARE
from ._summary import name_call

_SOURCE = (
    "Meng, Zhang and Li, Estimation of High Dimensional Bounded Discrete Graphical Models via Regularized "
    "Generalized Score Matching"
)
_OTHER_CELLS = (
    "Each sample's share of ambient RNA was estimated from the genes of other cell types, and changes that it explains "
    "were marked. Modules of which another cell type has over ten times as much were marked, and adjusted apart."
)
_AGREEMENT = (
    "The agreement of two groups is the correlation about zero of their weights over the significant edges of the "
    "pooled cells, weighted by precision and corrected for noise, with a jackknife interval over edges and any donors."
)
_LOSSES = {"score_matching": "generalized score matching", "pseudolikelihood": "pseudo-likelihood"}


def methods(study: StudyView, calls: list[list[ComparisonView]], fdr: float) -> dict[str, Any]:
    """Return the ``paragraphs`` by their headings, and all ``settings`` as text."""
    settings = study.settings
    networks = study.read(get.summary)
    fit = [*_preprocessing(study, networks), *_model(settings, networks), _edge_test(study, fdr)]
    fit += _state_test(settings) if study.subsets[0].has_state_test else []
    paragraphs = [("The networks", " ".join(fit))]
    for call in reversed(calls):
        heading = f"Test: {name_call(call)}, by {call[0].unit}"
        paragraphs.append((heading, " ".join(filter(None, _call(study, call, fdr)))))
    texts = {name: ", ".join(map(str, np.ravel(value))) for name, value in sorted(settings.plain_values().items())}
    return {"paragraphs": paragraphs, "settings": texts}


def _preprocessing(study: StudyView, networks: pd.DataFrame) -> list[str]:
    settings = study.settings
    apart = [f"each subset of {settings.within}"] if settings.within else []
    apart += [f"each group of {settings.groupby}"] if settings.groupby else []
    has_copies = any(COPY in set(subset.cell_counts["left_out"]) for subset in study.subsets)
    sentences = [
        f"Gene networks were fitted with scbdgm {settings.version} to the counts of {networks['n_cells'].sum():,} "
        f"cells, with {_span(networks['n_genes'])} genes in a network"
        + (f" and one network for {' and '.join(apart)}." if apart else "."),
        "Of cells that the data held more than once, one copy was kept." if has_copies else "",
        _quality_control(*settings.qc),
        f"These subsets could not be fitted: {listed(list(study.unfitted))}." if study.unfitted else "",
        _choice_of_genes(settings),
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


def _choice_of_genes(settings: Settings) -> str:
    added = f" Added to these: {listed(list(settings.include))}." if len(settings.include) else ""
    if not settings.n_genes:
        return f"The genes were those that the call named, or else the highly variable ones.{added}"
    inside = " within the groups" if settings.groupby else ""
    return (
        f"{'In each subset, the' if settings.within else 'The'} {settings.n_genes} genes were chosen whose "
        f"variance{inside} most exceeds Poisson noise, among those detected in {100 * MIN_SHARE:g}% of "
        f"{'the cells of each group' if settings.groupby else 'the cells'}, and without mitochondrial and ribosomal "
        f"ones.{added}"
    )


def _quality_control(lower: float, upper: float) -> str:
    limits = [f"below {lower:g}"] * bool(lower > 0) + [f"above {upper:g}"] * bool(upper < np.inf)
    return f"Cells with a library size {' or '.join(limits)} times their group's median were removed." if limits else ""


def _model(settings: Settings, networks: pd.DataFrame) -> list[str]:
    family = "Poisson" if settings.family == "poisson" else "negative binomial"
    chosen = {"auto": "estimated for each gene", "per gene": "given for each gene"}
    dispersion = settings.dispersion
    family += " family" if dispersion is None else f" family, dispersion {chosen.get(dispersion, dispersion)}"
    adjusted = ["sequencing depth"] * bool(settings.adjust_depth)
    adjusted += ["each cell's background of antibodies"] * bool(settings.antibody_depth) + list(settings.covariates)
    adjusted += [f"an intercept for each {settings.sample_key}"] if settings.sample_key else []
    return [
        f"A bounded discrete graphical model ({family}) was estimated by {_LOSSES[settings.loss]} with a lasso "
        f"penalty ({_SOURCE}){f', adjusting for {listed(adjusted)}' if adjusted else ''}.",
        f"The penalty was {_penalty(settings, networks)}.",
    ]


def _edge_test(study: StudyView, fdr: float) -> str:
    is_weighted = "padj_bh" in study.subsets[0].read(get.edges, fdr=fdr)
    procedure = "Benjamini-Hochberg" + ", with each pair weighted by its genes' shared neighbours" * is_weighted
    return (
        "Each gene was refitted on its selected neighbours, and each pair of genes was tested for conditional "
        f"dependence. Edges are reported at a false discovery rate of {100 * fdr:g}% over all pairs of a network "
        f"({procedure})."
    )


def _state_test(settings: Settings) -> list[str]:
    pooled = ", pooled over the groups" if settings.groupby else ""
    sentences = [
        f"The cells' state was estimated{' in each subset' if settings.within else ''} by factor analysis of the "
        f"fitted genes and the data's most variable genes, from the correlations of their log-normalised counts given "
        f"the covariates{pooled}. Factors were kept if they exceeded the Marchenko-Pastur bound of noise and, after "
        "varimax rotation, spanned more than a few genes; pairs that went together beyond them were left to the "
        "noise, as neighbours.",
        "Each gene was regressed on its neighbours and on factor scores computed from all other genes, and each pair's "
        "partial correlation was tested.",
        "An edge is called direct if both tests are significant at a false discovery rate of 5% (Benjamini-Hochberg "
        "over all pairs) with the same sign, or if it is significant and no factor was found. Any other edge at that "
        "rate is attributed to the state, and named after the factor that explains most of it.",
        "Neither kind of edge shows regulation.",
    ]
    if settings.sample_key:
        sentences.append("One donor is said to carry an edge if over a third of its estimate goes with that donor.")
    return sentences


def _penalty(settings: Settings, networks: pd.DataFrame) -> str:
    factor = "" if settings.lam_factor == 1 else f", times {settings.lam_factor:g}"
    rule = "the lowest held-out loss" if settings.cv_rule == "min" else "the one-standard-error rule"
    described = {
        "auto": f"scaled to the standard error of each pair's score{factor}",
        "rate": f"sqrt(log(max(p, n)) / n) for p genes and n cells{factor}",
        "cv": f"chosen by cross-validation with {rule} ({_span(networks['lam'], '.3g')})",
    }
    return described.get(str(settings.lam), f"fixed at {settings.lam}")


def _call(study: StudyView, call: list[ComparisonView], fdr: float) -> list[str]:
    """Describe one call of ``tl.compare`` or ``tl.associate``, as the release that made it tested."""
    first = call[0]
    tested = [statistic for name, statistic in STATISTICS.items() if statistic.is_finding and first.has_test(name)]
    combined = listed([statistic.name for statistic in tested if statistic.is_dependence])
    whole_network = f"The test of the whole network combines the {combined} tests by Simes's method."
    return [
        describe_design(call),
        f"The test was {_test(first)}, computed with scbdgm {first.release}.",
        _donors_left_out(study, call),
        _places_left_out(study, call),
        _modules(first),
        *(first.definition(statistic.name) for statistic in tested),
        _thinning(call),
        _OTHER_CELLS if any(one.has_ambient for one in call) else "",
        _AGREEMENT if any(one.agreement_text for one in call) else "",
        whole_network if first.has_test("gene") else "",
        f"Changes are reported at a false discovery rate of {100 * fdr:g}% (Benjamini-Hochberg), for each kind of "
        "test over all groups and subsets that were tested together.",
    ]


def describe_design(call: list[ComparisonView]) -> str:
    """Say what was tested, in which samples, and what was adjusted for."""
    first, groups = call[0], sorted({one.group for one in call})
    if first.term:
        text = f"The term {first.term} of the design {first.formula} was tested"
    elif len(groups) > 1:
        named = f"groups {listed(groups)}" if len(groups) <= 3 else f"{len(groups)} groups"
        text = f"The {named} were compared with {first.reference}"
    else:
        text = f"The group {first.group} was compared with {first.reference}"
    text += f", with {first.unit}s as the unit"
    if first.unit == "donor":
        text += f" ({_donors(call)})"
    adjusted = sorted({listed(one.adjusted_for) for one in call}, key=len)
    where = "" if len(adjusted) == 1 else " where the samples allowed it"
    return f"{text}, adjusted for {adjusted[-1]}{where}." if adjusted[-1] else f"{text}."


def _test(comparison: ComparisonView) -> str:
    is_joint = comparison.contrast == "joint"
    by_unit = {
        "donor": f"a moderated {'F' if is_joint else 't'} test in a random-effects regression of the samples' values",
        "cell": f"a {'joint ' * is_joint}Wald test in a weighted regression of the values of sets of cells",
    }
    return comparison.wording("test", comparison.unit, by_unit[comparison.unit])


def _donors(call: list[ComparisonView]) -> str:
    sides = ["group"] if call[0].term else ["group", "reference"]
    sizes = [_span(pd.Series([one.summary[f"n_donors_{side}"] for one in call])) for side in sides]
    pairing = " or ".join(sorted({"paired" if one.paired else "unpaired" for one in call}))
    return f"{' against '.join(sizes)} donors, {pairing}"


def _donors_left_out(study: StudyView, call: list[ComparisonView]) -> str:
    settings, obs = study.settings, in_memory(study.adata.obs)
    roles = {"donor": settings.sample_key, "group": settings.groupby}
    if call[0].unit != "donor" or not all(column in obs for column in filter(None, roles.values())):
        return ""
    cells = pd.DataFrame({role: as_labels(obs[column]) for role, column in roles.items() if column})
    if (used := f"{study.key}_used") in obs:
        cells = cells[obs[used].to_numpy(bool)]
    samples = cells.drop_duplicates()
    n_left_out = []
    for one in call:
        asked = samples if one.term else samples[samples["group"].isin([one.group, one.reference])]
        n_left_out.append(len(set(asked["donor"]) - set(one.samples["donor"])))
    if not any(n_left_out):
        return "No donor was left out."
    return (
        f"Of the {samples['donor'].nunique():,} donors, a comparison left out {_span(pd.Series(n_left_out))}, who had "
        f"fewer than {MIN_CELLS_PER_SAMPLE} cells in it, no value of the design, or no partner in a paired test."
    )


def _places_left_out(study: StudyView, call: list[ComparisonView]) -> str:
    skipped = study.skipped(call)
    named = ["within", "group"] if has_groups([*skipped.itertuples(), *call]) else ["within"]
    places = skipped.filter(named).to_numpy()
    return f"No test was possible in {listed([': '.join(place) for place in places])}." if len(places) else ""


def _modules(comparison: ComparisonView) -> str:
    if (modules := comparison.modules) is None:
        return ""
    if modules.are_given:
        return "Modules were the given gene sets."
    pooled = comparison.wording("modules", "pooled", "the correlations inside all groups and subsets")
    text = f"Modules were found by Louvain's method in the ridge partial correlations, pooled over {pooled}."
    if "label" in modules.about:
        text += " They were labelled by a hypergeometric test of gene sets, against the fitted genes."
    return text


def _thinning(call: list[ComparisonView]) -> str:
    if (kept := min(one.least_share_kept for one in call)) == 1:
        return ""
    scope = call[0].wording("thinning", "subject", "For the test of pairs alone, counts")
    return f"{scope} were thinned to match sequencing depth, to no less than {int(100 * kept)}% in any sample."


def _span(values: pd.Series, form: str = ",.0f") -> str:
    """Write "300", or "280 to 300"."""
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))
