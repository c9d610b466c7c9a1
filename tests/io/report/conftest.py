"""Results to report, and a real browser whose network is off."""

import gzip
import re
import shutil
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scbdgm as bd

QUIET_BROWSER = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET_BROWSER += ["--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="session")
def marked_up():
    """Two cell types with changed programs and a third that is too small, all under names that look like markup."""
    adata = bd.sim.changed_programs(70, 240, n_donors=6, paired=True)
    genes = ["</script><script>ran=1</script>", "<img src=x onerror='ran=1'>", "=$$a^$$ & {{7*7}} <!--", "__proto__"]
    adata.var_names = [*genes, *adata.var_names[4:]]
    adata.obs["condition"] = adata.obs["condition"].map({"control": '<b>"ctrl"</b>', "disease": "</script>"})
    types = np.resize(["CD4/CD8", "<i>B</i>"], adata.n_obs)
    adata.obs["cell_type"] = np.where(np.arange(adata.n_obs) < 5, "rare", types)
    adata.obs["batch"] = np.where(adata.obs["donor"].cat.codes < 3, "secret pool 1", "secret pool 2")
    adata.obs["donor"] = adata.obs["donor"].cat.rename_categories("secret {}".format)
    adata.obs_names = "secret " + adata.obs_names
    with pytest.warns(UserWarning, match="rare"):
        bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="cell_type")
    bd.tl.compare(adata, "</script>", '<b>"ctrl"</b>')
    return adata


@pytest.fixture(scope="session")
def report(marked_up, tmp_path_factory):
    return bd.io.write_report(marked_up, tmp_path_factory.mktemp("report") / "report.html", messages=["<u>run</u>"])


@pytest.fixture(scope="session")
def associated():
    """A fit without groups, with an interaction, a factor and lastly a trend."""
    adata = bd.sim.changed_programs(60, 100)
    adata.obs["age"] = 30.0 + 3 * adata.obs["donor"].cat.codes
    bd.tl.bridge(adata, sample_key="donor")
    for term in ("age:condition", "condition", "age"):
        bd.tl.associate(adata, term)
    return adata


@pytest.fixture(scope="session")
def two_tests():
    """Two groups against a control, and then an association that finds nothing. NK has too few donors for either."""
    adata = bd.sim.changed_programs(70, 300, n_donors=7, paired=True)
    obs, donor = adata.obs, adata.obs["donor"].cat.codes
    is_sham = (obs["condition"] == "control") & (np.arange(adata.n_obs) % 2 == 0)
    obs["condition"] = np.where(is_sham, "sham", obs["condition"])
    obs["cell_type"] = np.resize(["T", "T", "B", "B"], adata.n_obs)
    obs.loc[(donor == 6) & (obs["cell_type"] == "B"), "cell_type"] = "NK"
    obs["age"] = np.array([52.0, 31, 67, 45, 38, 59, 24])[donor]
    obs["batch"] = np.where(donor % 2, "x", "y")
    bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="cell_type")
    bd.tl.compare(adata, ["disease", "sham"], "control")
    bd.tl.associate(adata, "age", design="~ age + batch")
    return adata


@pytest.fixture(scope="session")
def two_tests_report(two_tests, tmp_path_factory):
    return bd.io.write_report(two_tests, tmp_path_factory.mktemp("two_tests") / "report.html")


@pytest.fixture
def stored(tmp_path):
    """Open the result that an earlier release saved."""

    def read(version):
        path = tmp_path / f"format_{version}.h5ad"
        path.write_bytes(gzip.decompress((Path(__file__).parents[2] / f"data/{path.name}.gz").read_bytes()))
        return ad.read_h5ad(path)

    return read


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    executable = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if executable is None:
        pytest.skip("there is no Chromium or Chrome on the PATH")
    with playwright.sync_playwright() as driver:
        yield (browser := driver.chromium.launch(executable_path=executable, args=QUIET_BROWSER))
        browser.close()


class Reader:
    """Uses a report as a person does, and waits for each view."""

    def __init__(self, page):
        self.page = page

    def wait(self):
        self.page.wait_for_function("() => document.body.dataset.shown === location.hash")
        assert not re.search(r"undefined|NaN|\bnull\b|\[object", self.text())

    def click(self, selector, text=None):
        self.page.locator(selector, has_text=text).first.click()
        self.wait()

    def choose(self, menu, option):
        select = self.page.get_by_label(menu, exact=True)
        names = select.locator("option").all_text_contents()
        select.select_option(index=[name.split(", by ")[0] for name in names].index(option))
        self.wait()

    def chosen(self, menu):
        return self.text(f'select[name="{menu}"] option:checked')

    def go(self, address):
        self.page.evaluate("address => { location.hash = address }", address)
        self.wait()

    def back(self):
        self.page.go_back()
        self.wait()

    def download(self):
        with self.page.expect_download() as started:
            self.click("button", "Download CSV")
        return pd.read_csv(started.value.path())

    def places(self):
        """Return where each gene of the network is drawn."""
        places = [self.attributes(".graph circle", name) for name in ("cx", "cy", "style")]
        return dict(zip(self.texts(".graph circle"), zip(*places, strict=True), strict=True))

    def search(self, name):
        self.page.fill("#search input", name)
        self.page.press("#search input", "Enter")
        self.wait()

    def text(self, selector="#view"):
        return self.page.locator(selector).first.text_content().replace("\N{MINUS SIGN}", "-")

    def texts(self, selector):
        return self.page.locator(selector).all_text_contents()

    def attributes(self, selector, name):
        return self.page.locator(selector).evaluate_all("(all, name) => all.map(one => one.getAttribute(name))", name)

    def sees(self, selector):
        """Tell whether an element is on the screen, without scrolling."""
        box = self.page.locator(selector).first.bounding_box()
        return box["y"] + box["height"] <= 900 and box["x"] + box["width"] <= 1366


@pytest.fixture
def visit(browser, tmp_path):
    """Open a report, or that of an AnnData. The test fails if the page complains, asks for anything, or runs a name."""
    context = browser.new_context(offline=True, viewport={"width": 1366, "height": 900}, has_touch=True)
    page, faults = context.new_page(), []
    page.set_default_timeout(20_000)
    page.on("pageerror", faults.append)
    page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    page.on("request", lambda asked: asked.is_navigation_request() or faults.append(asked.url))

    def open_report(source, address=""):
        path = source if isinstance(source, Path) else bd.io.write_report(source, tmp_path / "report.html")
        page.goto("about:blank")
        page.goto(path.as_uri() + address)
        (reader := Reader(page)).wait()
        return reader

    yield open_report
    assert not faults
    assert page.evaluate("window.ran") is None
    assert page.locator("body b, body i, body u, img").count() == 0
    page.context.close()
