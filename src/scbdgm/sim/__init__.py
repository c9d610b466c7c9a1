"""Simulated counts with a known network, and scores of how well it is recovered."""

from ._bdgm import BDGM
from ._conditions import two_conditions
from ._graphs import all_negative, erdos_renyi, hub, scenario_a, scenario_b
from ._metrics import Recovery, path_auc, recovery
from ._out_of_model import gamma_poisson, independent_genes, poisson_lognormal
from ._programs import changed_programs

__all__ = [
    "BDGM",
    "Recovery",
    "all_negative",
    "changed_programs",
    "erdos_renyi",
    "gamma_poisson",
    "hub",
    "independent_genes",
    "path_auc",
    "poisson_lognormal",
    "recovery",
    "scenario_a",
    "scenario_b",
    "two_conditions",
]
