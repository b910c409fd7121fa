"""The report in a real browser, with the network turned off."""

import pytest

from optuna_mobo.visualization import write_report
from tests.integrations.browser import chromium
from tests.visualization.studies import SHAPES

# Every line of text lies in the window and in its figure, and no two lines overlap.
FAULTS = """
const faults = [], lines = [], width = document.documentElement.clientWidth;
const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
while (walker.nextNode()) {
  const node = walker.currentNode, text = node.data.trim(), range = new Range();
  if (!text || !node.parentElement.checkVisibility()) continue;
  range.selectNode(node);
  const frame = node.parentElement.closest(".plot, td, th, .tile, .parameter, section, main");
  const limits = frame.getBoundingClientRect();
  for (const box of range.getClientRects()) {
    const excess = Math.max(limits.left - box.left, box.right - Math.min(limits.right, width),
                            limits.top - box.top, box.bottom - limits.bottom);
    if (excess > 1) faults.push(`clipped: ${text}`);
    lines.push({ text, box: box.toJSON() });
  }
}
lines.sort((one, other) => one.box.top - other.box.top);
lines.forEach((one, i) => lines.slice(i + 1, i + 40).forEach((other) => {
  const across = Math.min(one.box.right, other.box.right) - Math.max(one.box.left, other.box.left);
  const down = Math.min(one.box.bottom, other.box.bottom) - Math.max(one.box.top, other.box.top);
  if (across > 1 && down > 3) faults.push(`overprinted: ${one.text}, ${other.text}`);
}));
if (document.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");
for (const plot of document.querySelectorAll(".plot")) {
  const drawn = plot.querySelector(".main-svg")?.getBoundingClientRect();
  const fits = drawn && Math.abs(drawn.width - plot.clientWidth) < 2 && drawn.height > 150;
  if (!fits || !plot.querySelector(".point")) faults.push(`not drawn: ${plot.id}`);
}
return faults;
"""
SETTLE = "requestAnimationFrame(() => requestAnimationFrame(() => setTimeout(arguments[0])))"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as driver:
        driver.set_network_conditions(offline=True, latency=0, throughput=0)
        yield driver


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_nothing_is_clipped_or_overprinted_at_any_width_in_either_theme(browser, shape, tmp_path):
    write_report(SHAPES[shape](), path := tmp_path / "r.html")
    browser.get(path.as_uri())
    browser.execute_script("document.querySelectorAll('.more').forEach((d) => (d.open = true))")
    colours = set()
    for width in 1280, 800, 390:  # The themes take turns, since they differ only in colour.
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.execute_async_script(SETTLE)
        assert browser.execute_script(FAULTS) == [], width
        colours.add(browser.execute_script("return getComputedStyle(document.body).color"))
        browser.execute_script("document.documentElement.classList.toggle('dark')")
    assert len(colours) == 2
    assert browser.get_log("browser") == []  # It has errors, and requests that failed.
