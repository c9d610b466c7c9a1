"""The report in Firefox, and in a browser that is too old."""

import json
import re
import shutil
import subprocess
from threading import Timer

import pytest

import scbdgm as bd

FIREFOX_PREFERENCES = {
    "browser.dom.window.dump.enabled": True,
    "network.dns.disabled": True,
    "network.manage-offline-status": False,
}
# Playwright drives only its own build of Firefox. So the page walks through its views itself, and prints them.
WALK = """
const seen = { errors: [] };
addEventListener("error", event => seen.errors.push(event.message));
const pause = () => new Promise(resolve => setTimeout(resolve, 20));
const count = selector => document.querySelectorAll(selector).length;
async function shown() {
    do await pause(); while (document.body.dataset.shown !== location.hash && !seen.errors.length);
}
async function click(selector) {
    document.querySelector(selector).click();
    await shown();
}
addEventListener("load", async () => {
    try {
        await shown();
        seen.cells = count(".heatmap td a[style]");
        await click(".heatmap td a");
        seen.donors = count("[data-test=activity] .donor");
        await click("[data-view=network]");
        seen.network = document.querySelector("h2").textContent;
        seen.genes = count(".graph circle");
        await click("[data-view=tables]");
        seen.rows = count("tbody tr");
        history.back();
        while (!count(".graph") && !seen.errors.length) await pause();
        seen.back = document.querySelector("h2").textContent;
    } catch (error) {
        seen.errors.push(String(error));
    }
    dump(`\\nseen ${JSON.stringify(seen)}\\n`);
});
"""


def with_script(report, script, folder):
    """Copy a report, with a script that runs before its own."""
    page = report.read_text("utf-8")
    nonce = re.search('nonce="([^"]+)"', page)[1]
    path = folder / "changed.html"
    path.write_text(page.replace("</head>", f'<script nonce="{nonce}">{script}</script></head>', 1), "utf-8")
    return path


def test_firefox_shows_the_views_from_a_file(marked_up, report, tmp_path):
    firefox = shutil.which("firefox-esr") or shutil.which("firefox")
    if firefox is None:
        pytest.skip("there is no Firefox on the PATH")
    preferences = [f'user_pref("{name}", {json.dumps(value)});' for name, value in FIREFOX_PREFERENCES.items()]
    (tmp_path / "user.js").write_text("\n".join(preferences))
    address = with_script(report, WALK, tmp_path).as_uri()
    command = [firefox, "--headless", "--offline", "--no-remote", "--profile", tmp_path, address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        deadline = Timer(120, process.kill)
        deadline.start()
        line = next((line for line in process.stdout if line.startswith("seen ")), None)
        deadline.cancel()
        process.terminate()
    assert line is not None, "Firefox did not show the report"
    seen = json.loads(line.removeprefix("seen "))
    assert seen["errors"] == []
    assert seen["cells"] == len(bd.get.module_differences(marked_up, fdr=0.05).query("test == 'activity'"))
    assert seen["donors"] == 12
    assert seen["genes"] > 20
    assert seen["rows"] > 0
    assert seen["back"] == seen["network"]


@pytest.mark.parametrize("feature", ["window.DecompressionStream", "Object.fromEntries"])
def test_a_browser_that_is_too_old_gets_a_message(report, browser, tmp_path, feature):
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto(with_script(report, f"delete {feature}", tmp_path).as_uri())
        assert "This browser is too old" in page.wait_for_selector("#view.of-doubt").text_content()
        assert page.is_visible("#warnings")
