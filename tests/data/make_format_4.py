"""Made format_4.h5ad.gz, a result in format version 4, from simulated counts.

The file stands for the ones that users have saved, so it is never made again once that format is released.
Usage: python make_format_4.py OUTPUT.h5ad && gzip -9n OUTPUT.h5ad
"""

import sys

import anndata as ad

import scbdgm as bd

study = bd.sim.changed_programs(60, 120, n_donors=4)[:, [*range(10), *range(15, 25), *range(30, 40)]]
adata = ad.concat({"CD4/CD8": study, "rare": study[:5]}, label="type")
adata.obs_names = [str(number) for number in range(adata.n_obs)]
adata.obs["age"] = 30.5 + adata.obs["donor"].cat.codes * 13 % 40

panel = [name for name in adata.var_names if not name.endswith(("8", "9"))]
bd.tl.bridge(adata, panel, include="gene8", groupby="condition", sample_key="donor", within="type")
bd.tl.associate(adata, "age", design="~ age + condition", gene_sets={"up/down": {"gene0": 1, "gene1": 1, "gene15": -1}})
bd.tl.compare(adata, "disease", "control")
bd.tl.modules(adata)
bd.tl.label_modules(adata, {"first": adata.var_names[:6]})
adata.write_h5ad(sys.argv[1])
