"""Technical genes are known under the names of the common model organisms, and their look-alikes are not."""

import pandas as pd
import pytest

import scbdgm as bd
from scbdgm._input._technical import technical_kinds, technical_kinds_in_var

KINDS = ("mitochondrial", "ribosomal", "haemoglobin", "dissociation stress", "")
# For each species, the names of each kind, parted by bars.
SPECIES = {
    "human": "MT-CO1 MT.ND4L MT_CYB | RPL36AL RPS4Y1 RPLP0 RPSA RPL22L1 | HBB HBA1 | FOS HSPA1A "
    "| MT1A MT2A MT-2A MTOR MTND1P23 MTRNR2L8 MRPL13 RPS6KA1 RPS6KB1 RPS19BP1 RPP14 RPP21 HBEGF HBP1 COX1 COX2 COX4I1",
    "mouse and rat": "mt-Nd1 Mt-co1 AY172581.9 | Rps3a1 Rps27rt Rpl13a | Hbb-bs Hbq1b | Junb | Mt1 Mtch1 Mrps6 Atp6v0c",
    "pig and macaque": "ND1 ND4L COX1 COX2 COX3 ATP6 ATP8 CYTB | RPL3 | | | ATP6V1A ATP8A1 COX5A NDUFA1 CYTH1",
    "chicken": "MT-CO1 COII COX3 ND6 | RPS3A | HBAA HBAD HBBA HBBR | | COIL",
    "Xenopus": "nd1.L COX1 mt-cyb | rps6.L rpl13a.S rplp0.L | hba1.L | fos.S | rps6ka1.L mtor.S",
    "zebrafish": "mt-co1 NC_002333.4 | rps8a rpl5b rps27.1 rplp2l | hbae1.1 hbbe2 hbba1 | fosab hsp70l | mt2 rps6kb1a",
    "fly": "mt:CoI mt:lrRNA | RpL13 RpS5b RpL10Ab RpS15Aa RpLP0 sta | | Hsp70Aa kay | MtnA mRpL12 ND-23 hb RpL24-like",
    "worm": "nduo-1 ndfl-4 ctc-3 ctb-1 atp-6 MTCE.7 | rpl-3 rps-0 rpl-11.1 rpl-7A rpl-36.A rla-1 rplp-2 | | hsp-16.2 "
    "| atp-2 nuo-1 mtl-1 mrpl-1 ubc-9 rpn-1",
    "budding yeast": "COX1 COX2 COB OLI1 VAR1 AI5_ALPHA Q0045 15S_RRNA | RPL13B RPS0A RPP0 RPP1A RPP2B | | "
    "| COX4 ATP1 RPP1 RNR1 MRPL4",
    "fission yeast": "cox1 cob1 atp9 SPMIT.01 | rpl1301 rps001 rpl35b rpp101 rpp203 | | | rpp40 cox4",
    "Arabidopsis": "ATMG00020 COX1 COX3 | RPL10C RPL18AA RPS15AD RPS6A ATRPL23A | | "
    "| AT1G01010 RPS2 RPS4 RPS5 RPP2A RPP4 COB VAR1 EGR1 MT2A",
}


def kinds_by_name(species):
    return {
        name: kind for kind, names in zip(KINDS, SPECIES[species].split("|"), strict=True) for name in names.split()
    }


@pytest.mark.parametrize("species", SPECIES)
def test_each_species_has_its_names(species):
    expected = kinds_by_name(species)
    assert dict(zip(expected, technical_kinds(expected), strict=True)) == expected


@pytest.mark.parametrize(
    "form", ["GRCh38_{}", "mm10___{}", "hg19_{}", "GRCh38-{}", "mm10---{}", "Sscrofa11.1_{}", "{}_hg38", "{}_ENSG0001"]
)
def test_a_genome_or_an_id_in_the_name_changes_nothing(form):
    expected = kinds_by_name("human") | kinds_by_name("mouse and rat")
    assert list(technical_kinds(map(form.format, expected))) == list(expected.values())


def test_ids_and_chromosomes_tell_what_symbols_do_not():
    ids = ["ATMG00516", "ATMG00290", "ATCG00490", "AT5G45250", "AT1G14320", "new"]
    var = pd.DataFrame({"gene_ids": ids, "chromosome": ["Mt", "Mt", "Pt", 5, 1, "chrM"]})
    kinds = technical_kinds_in_var(var, ["NAD1C", "RPS4", "RBCL", "RPS4", "RPL10A", "LOC1"])
    assert list(kinds) == ["mitochondrial", "mitochondrial", "chloroplast", "", "ribosomal", "mitochondrial"]


def test_the_choice_of_genes_and_the_marks_of_a_fit_agree(cells, caplog):
    cells.var_names = [f"ENSSSCG{number:011}" for number in range(12)]
    bd.pp.select_genes(cells, 5)
    assert "cannot be recognised by Ensembl ids" in caplog.text
    caplog.clear()
    cells.var["feature_name"] = ["COX1", "RPL3", "MT1A", *"ABCDEFGH", "ND1"]
    assert set(bd.pp.select_genes(cells, 9)) == set(cells.var_names[2:11])
    assert "cannot be recognised" not in caplog.text
    # ND1 is not fitted, and still shows what COX1 is.
    bd.tl.bridge(cells, cells.var_names[:4])
    assert list(cells.uns["bridge"]["genes"]["technical"]) == ["mitochondrial", "ribosomal", "", ""]
