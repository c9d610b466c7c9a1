"""The real cells on which the kinds of edges are measured."""

from typing import NamedTuple

import anndata as ad
import numpy as np

from .common import _read, seeds

MOST_CELLS = 5000
# The test of direct edges was tuned on lower seeds.
FIRST_SEED = 100


class Population(NamedTuple):
    """Some cells of a public file."""

    file: str
    query: str = "total_counts > 0"
    is_held_out: bool = True  # from the tuning of the test


POPULATIONS = {
    "pbmc3k": Population("pbmc3k", is_held_out=False),
    "Kang stim monocytes": Population("kang2018_ifnb", "condition == 'stim' and cell_type == 'CD14 Mono'", False),
    "COVID-19 monocytes": Population("liu2021_covid_pbmc", "cell_type == 'Mono_Classical'", False),
    "AML": Population("vangalen2019_aml", "condition == 'AML'", False),
    "COMBAT": Population("combat2022_covid_pbmc"),
    "COVID-19 memory B cells": Population("liu2021_covid_pbmc", "cell_type == 'B_Mem'"),
    "Perez T cells": Population("perez2022_healthy_tcells"),
    "microglia": Population("velmeshev2019_asd", "cell_type == 'Microglia'"),
    "OneK1K B cells": Population("yazar2022_onek1k_bcells"),
}


def fresh_seeds(count: int, pilot: bool) -> list[int]:
    return [FIRST_SEED + seed for seed in seeds(count, pilot)]


def cells_of(population: Population) -> ad.AnnData:
    adata = _read(population.file)
    rows = np.flatnonzero(adata.obs.eval(population.query))
    sampled = np.random.default_rng(FIRST_SEED).permutation(rows)[:MOST_CELLS]
    return adata[np.sort(sampled)].copy()
