"""Made format_1.h5ad.gz, a result in format version 1, from simulated counts.

The file stands for the ones that users have saved, so it is never made again. A new format version gets a new
file and script beside these. Usage: python make_format_1.py OUTPUT.h5ad && gzip -9n OUTPUT.h5ad
"""

import sys

import anndata as ad

import scbdgm as bd

simulated = bd.sim.two_conditions(10, 200, n_donors=4, paired=True, n_changed=2, change=0.4, donor_spread=0.01, rng=0)
adata = ad.AnnData(simulated.X.astype("uint8"), simulated.obs[["condition", "donor"]])
adata.obs_names = [str(number) for number in range(adata.n_obs)]
adata.var_names = [f"id{number}" for number in range(10)]
adata.var["symbol"] = list("ABCDEFGHIJ")
adata.obs["condition"] = adata.obs["condition"].cat.rename_categories({"disease": "AML/ALL"})
options = {"gene_symbols": "symbol", "qc": False, "normalize": False, "adjust_depth": False}

bd.tl.bridge(adata, [*"ABCDEFGHIJ", "Z"], groupby="condition", sample_key="donor", **options)
bd.tl.compare(adata, "AML/ALL", "control")
bd.tl.modules(adata)
bd.tl.bridge(adata, list("ABCDEF"), lam="cv", cv_lams=[0.1, 0.03, 0.01, 0.001, 0], key_added="tuned", **options)
adata.write_h5ad(sys.argv[1])
