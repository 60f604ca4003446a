"""report.html and sweep.html in headless Chromium."""

import json
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from tests.cli.running import HOSTILE_NAME, TINY, symcell

from symcell.cli.report.design import design_report
from symcell.client.files.design import load_design

# The painted height and width in pixels, and the number of distinct colours.
MEASURE = """canvas => {
  const image = canvas.getContext("2d").getImageData(0, 0, 1000, 1000);
  const rows = new Set(), columns = new Set(), colours = new Set();
  new Uint32Array(image.data.buffer).forEach((pixel, i) => {
    if (pixel >>> 24 < 255) return;
    rows.add(Math.floor(i / 1000));
    columns.add(i % 1000);
    colours.add(pixel);
  });
  return {height: rows.size, width: columns.size, colours: colours.size};
}"""


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "install Chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a dialog, or a request for anything but a page."""
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog))
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("request", lambda call: call.resource_type != "document" and faults.append(call.url))
    yield page
    page.close()
    assert not faults


def test_the_verified_numbers_and_the_name(page, designed):
    page.goto((designed / "report.html").as_uri())
    result = json.loads((designed / "result.json").read_text())
    assert page.text_content("h1") == HOSTILE_NAME
    assert page.locator("img").count() == 0
    expect(page.locator("#verdict")).to_have_text("Target not reached")
    expect(page.locator(".limits")).to_contain_text(result["limits"][0])
    shown = float(page.locator(".value").first.text_content().replace("−", "-"))
    assert shown == pytest.approx(result["verified"]["objectives"][0]["poisson"][0], rel=5e-3)
    assert page.locator("circle.target").count() == 1
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_one_slider_plays_the_loading(page, designed):
    page.goto((designed / "report.html").as_uri())
    section = page.locator(".loading")
    loaded = section.locator("canvas").evaluate(MEASURE)
    section.get_by_label("Loading").fill("0")
    expect(section.locator("output")).to_have_text("unloaded")
    unloaded = section.locator("canvas").evaluate(MEASURE)
    assert unloaded["height"] == pytest.approx(unloaded["width"], abs=2)
    assert loaded["height"] / unloaded["height"] == pytest.approx(1.1, abs=0.005)
    assert loaded["colours"] > 10 * unloaded["colours"]
    section.get_by_role("button").click()
    expect(section.locator("output")).to_contain_text("strain 0.1 ", timeout=60_000)
    expect(section.get_by_role("button")).to_have_text("Play")


def test_another_plays_the_optimisation(page, designed):
    page.goto((designed / "report.html").as_uri())
    section = page.locator("#optimisation")
    expect(section.locator("output")).to_contain_text("step 3 ")
    last = section.locator(".shape path").get_attribute("d")
    section.get_by_label("Optimisation step").fill("0")
    expect(section.locator("output")).to_contain_text("step 0 ")
    assert section.locator(".shape path").get_attribute("d") not in (last, "")


def test_a_curve_in_compression_beside_a_ratio_in_tension(page, address, tmp_path):
    curve = '[[objective]]\nkind = "stress_curve"\nstrain = [-0.01, -0.02]\nstress = [-0.1, -0.2]\n'
    (tmp_path / "a.toml").write_text(TINY + curve, "utf-8")
    flags = ("--max-steps", 0, "--out", tmp_path, "--server", address)
    symcell("design", tmp_path / "a.toml", *flags, status=3)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".loading h2")).to_have_text(["In tension", "In compression"])
    compression = page.locator(".loading").last
    expect(compression.locator("output")).to_contain_text("strain −0.02 ")
    assert compression.locator("circle.target").count() == 2


def test_an_outcome_with_no_fields_and_no_history(page, client, designed, tmp_path):
    outcome = client.verify(load_design(designed))
    outcome.loadings[0].ClearField("fields")
    (tmp_path / "report.html").write_text(design_report(outcome, []), "utf-8")
    page.goto((tmp_path / "report.html").as_uri())
    assert (page.locator(".chart").count(), page.locator("input").count()) == (2, 0)


def test_the_sweep_page_links_to_each_report(page, swept):
    page.goto((swept / "sweep.html").as_uri())
    assert page.text_content("h1") == HOSTILE_NAME
    pictures = page.locator(".gallery svg")
    assert pictures.count() == 2
    assert pictures.first.locator("path").evaluate("path => path.getBBox().width") == 40
    pictures.first.click()
    expect(page.locator("#verdict")).to_be_visible()
