"""Made format_2.h5ad.gz, a result in format version 2, from simulated counts.

The file stands for the ones that users have saved, so it is never made again. A new format version gets a new
file and script beside these. Usage: python make_format_2.py OUTPUT.h5ad && gzip -9n OUTPUT.h5ad
"""

import sys

import anndata as ad

import scbdgm as bd

study = bd.sim.changed_programs(60, 120, n_donors=4, paired=True)[:, [*range(6), *range(15, 21), 59]]
adata = ad.concat(
    {"CD4/CD8": study, "two donors": study[study.obs["donor"].isin(["donor0", "donor1"])][::4], "rare": study[:5]},
    label="type",
)
adata.obs_names = [str(number) for number in range(adata.n_obs)]

bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="type")
bd.tl.compare(adata, "disease", "control")
bd.tl.modules(adata)
adata.write_h5ad(sys.argv[1])
