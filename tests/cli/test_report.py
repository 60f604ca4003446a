"""Every page, in headless Chromium."""

import json
import re
import shutil

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import expect, sync_playwright
from tests.cli.running import HOSTILE_NAME, ODD_CASE, TINY, symcell
from tests.cli.verdicts import SHEET, WARNING, full_result, released_result
from tests.optimization.test_cushions import CUSHION
from tests.solids import SMALL

from symcell.client import DesignResult, InvalidInput
from symcell.client.files.design import load_design
from symcell.client.reports.charts import Chart, Polar, Series
from symcell.client.reports.design import design_report
from symcell.v1.result_pb2 import Outcome, Step
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs import resolve

expect.set_options(timeout=600_000)  # a busy machine is slow, not wrong

LINES = ":is(.line, .second, .third) > path"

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
MARKED = """canvas => {
  const image = canvas.getContext("2d").getImageData(0, 0, 1000, 1000);
  return new Uint32Array(image.data.buffer).filter(pixel => pixel === 0xff7e00e6).length;
}"""


# The box of the pixels that have the colour of an entry in the legend.
MARK_BOX = """(canvas, style) => {
  const colour = getComputedStyle(canvas.parentElement.querySelector(`.legend .${style}`)).color;
  const { data } = canvas.getContext("2d").getImageData(0, 0, 1000, canvas.height);
  const xs = [], ys = [];
  for (let i = 0; i < data.length / 4; i++) {
    if (`rgb(${data.slice(4 * i, 4 * i + 3).join(", ")})` !== colour) continue;
    xs.push(i % 1000);
    ys.push(Math.floor(i / 1000));
  }
  return [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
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


def vertices(path):
    return np.array(re.findall(r"[ML] (\S+) (\S+)", path.get_attribute("d")), float)


def middle(element):
    box = element.bounding_box()
    return box["x"] + box["width"] / 2


def table(element):
    rows = element.locator("tr").all()
    return [row.locator("th, td").all_text_contents() for row in rows]


def needs(page):
    """The cells of each row of needs, by its label."""
    return {row[1]: row[2:] for row in table(page.locator("#needs"))[1:] if row[2:]}


def value(text):
    return float(text.replace("−", "-"))


def test_the_verified_numbers_and_the_name(page, designed):
    page.goto((designed / "report.html").as_uri())
    result = json.loads((designed / "result.json").read_text())
    assert page.text_content("h1") == HOSTILE_NAME
    assert page.locator("img").count() == 0
    expect(page.locator("#verdict")).to_have_text("Target not reached")
    expect(page.locator(".limits")).to_contain_text(result["limits"][0])
    shown = float(page.locator(".value").first.text_content().replace("−", "-"))
    assert shown == pytest.approx(result["verified"]["objectives"][0]["poisson"][0], rel=5e-3)
    assert page.locator(".target use").count() == 1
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
    expect(section.locator("output")).to_contain_text("strain 0.1 ")
    expect(section.get_by_role("button")).to_have_text("Play")


def test_the_cursor_follows_the_loading(page, designed):
    page.goto((designed / "report.html").as_uri())
    chart = page.locator(".loading .chart").first
    cursor, origin = chart.locator(".cursor"), chart.locator(".xtick_1 text")
    assert middle(cursor) == pytest.approx(middle(chart.locator(".target use")), abs=1)
    page.get_by_label("Loading").fill("0")
    assert origin.text_content() == "0"
    assert middle(cursor) == pytest.approx(middle(origin), abs=1)


def test_charts_follow_the_colour_scheme_and_share_no_id(page, cell):
    page.goto((cell / "report.html").as_uri())
    ids = page.locator("[id]").evaluate_all("all => all.map(one => one.id)")
    assert len(set(ids)) == len(ids) > 5
    chart = page.get_by_role("img", name="Poisson's ratio against strain")
    for scheme, line, text in (
        ("light", "rgb(37, 99, 168)", "rgb(93, 104, 119)"),
        ("dark", "rgb(116, 174, 240)", "rgb(154, 166, 181)"),
    ):
        page.emulate_media(color_scheme=scheme)
        expect(chart.locator(".line > path")).to_have_css("stroke", line)
        expect(chart.locator("text").first).to_have_css("fill", text)


@pytest.mark.parametrize("text", ["$x^$", '"><img src=x> &amp;', "_first", "#000001"])
def test_a_charts_labels_stay_text(page, text):
    page.set_content(Chart(text, text, [Series(text, "line", [0, 1], [0, 1])]).svg(0))
    assert page.locator("text").all_text_contents().count(text) == 3
    assert page.get_attribute("svg", "aria-label") == f"{text} against {text}"


def test_a_chart_is_the_same_whatever_the_users_settings():
    series = [Series("a", "line", [0, 90], [-1, 2]), Series("b", "target", [45], [1])]
    for chart in Chart("x", "y", series), Polar("r", series, ""):
        plain = chart.svg(0)
        with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight"}):
            assert chart.svg(0) == plain
        assert "http" not in plain and "<style" not in plain


@pytest.mark.parametrize(
    ("losses", "ticks"),
    [([0.3], ["0.1", "1"]), ([0.5, 0, 0.02], ["0.01", "0.1", "1"]), ([np.inf, 2, 3], ["1", "10"])],
)
def test_losses_lie_between_powers_of_ten(page, losses, ticks):
    series = Series("loss", "line", range(len(losses)), losses)
    page.set_content(Chart("step", "loss", [series], by_step=True).svg(0))
    assert page.locator("[class^=ytick] text").all_text_contents() == ticks
    assert page.locator("[class^=xtick] text").all_text_contents()[:2] == ["0", "1"]


def test_another_plays_the_optimisation(page, designed):
    page.goto((designed / "report.html").as_uri())
    page.get_by_text("how it was found").click()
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
    assert compression.locator(".target use").count() == 2
    x, y = vertices(compression.locator(".line > path").first).T
    assert (np.diff(x) > 0).all() and (np.diff(y) < 0).all()  # up and to the right
    expect(compression).to_contain_text("compressive stress, MPa")


def test_a_part_plays_each_case_with_its_loads_and_targets(page, bracket):
    page.goto((bracket / "report.html").as_uri())
    headings = [f'In load case "{name}"' for name in ("lift", ODD_CASE)]
    assert page.locator(".loading h2").all_text_contents() == headings
    assert page.locator("#setup img").evaluate("image => image.naturalWidth") > 100
    assert "Mass" in needs(page)
    assert not re.search(r"\bstrain|specimen|grips|top plate", page.inner_text("main"))
    lift, press = page.locator(".loading").all()
    assert lift.locator("output").text_content() == "100% of the load"
    assert lift.locator(".chart").first.locator(".target use").count() == 2
    force = abs(DesignResult.load(bracket).verified.objectives[2].force_n[-1])
    travel, shown = re.fullmatch(
        "(.+) mm · (.+) N", press.locator("output").text_content()
    ).groups()
    assert (float(travel), float(shown)) == pytest.approx((1, force), rel=1e-3)

    def box(section, style, frame):
        slider = section.get_by_label("Loading")
        slider.fill(slider.get_attribute("max") if frame else "0")
        return np.array(section.locator("canvas").evaluate(MARK_BOX, style))

    # At rest, the measured edge is 20 mm high, and its bound stands 5 mm above it.
    edges, bound = box(lift, "measured", 0), box(lift, "aim", 0)
    assert (edges[3] - bound[3]) / (edges[3] - edges[1]) == pytest.approx(5 / 20, abs=0.01)
    start, end = box(press, "load", 0), box(press, "load", -1)
    chord_mm = 2 * 20 * np.sin(np.radians(50))
    assert (end[3] - start[3]) / (start[2] - start[0]) * chord_mm == pytest.approx(1, abs=0.07)
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


PAD = {"group": "p2", "pattern": "honeycomb", "width_mm": 40, "height_mm": 30, "tiles": 2}
PAD |= {"thickness_mm": 40, "held_flat": True, "sides": "open", "solid_fraction": 0.3}
PAD |= {"mesh": {"element_size": 0.5}, "material": {"name": "tpu-95a", "max_stress_mpa": 1}}


def pad(client, page, tmp_path, *objectives, **keys):
    outcome = client.verify({"spec": PAD | keys | {"objective": objectives}})
    (tmp_path / "report.html").write_text(design_report(outcome, []), "utf-8")
    page.goto((tmp_path / "report.html").as_uri())
    return DesignResult("", outcome, [])


def drawn(result, objective=0):
    axes = result.plot_response(Figure().subplots(), objective=objective)
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_a_drop_leads_with_its_needs_and_marks_where_it_stops(page, client, tmp_path):
    mass = {"kind": "mass", "at_most": [20]}
    drop = {"kind": "drop", "mass_kg": 1, "height_m": 0.005, "at_most": [30]}
    result = pad(client, page, tmp_path, mass, drop, top="free")
    found, rows = result.verified.objectives[1], needs(page)
    assert rows["Peak deceleration"] == [
        "at most 30 g", f"{found.value:.4g} g", f"±{found.value_error:.2g} g",
        f"+{min(30 - one.value - one.value_error for one in (found, found.guided)):.3g} g", "met",
    ]  # fmt: skip
    expect(page.locator("#needs")).to_contain_text(
        f"{found.guided.value:.4g} g with the top guided"
    )
    expect(page.get_by_role("heading", name=", with the top guided")).to_have_count(1)
    assert rows["Mass"][1] == f"{40 * 30 * 40 * 0.3 * 1.22e-3:.4g} g"
    assert rows["Peak von Mises stress"][::4] == ["at most 1 MPa", "missed"]
    box = page.locator("#needs").bounding_box()
    assert box["y"] + box["height"] < page.viewport_size["height"]
    for words in "quasi-static, with no rate effects", "between makes and batches":
        expect(page.locator("#needs")).to_contain_text(words)
        assert words in repr(result)
    responses = result.outcome.loadings[0].responses
    drift, tilt = 30 * np.abs(responses.drift).max(), np.degrees(np.abs(responses.tilt).max())
    for words in (
        f"may slide sideways and tilt; it drifts sideways by up to {drift:.3g} mm",
        f"tilts by up to {tilt:.3g}°",
        f"at the open sides and {responses.core_poisson[-1]:.3g} in the central half",
    ):
        expect(page.locator(".events").first).to_contain_text(words)
    expect(page.locator(".legend_1 text")).to_have_text(2 * ["verified", "30 g", "comes to rest"])
    expect(page.locator("output").first).to_have_text(re.compile(r"^[\d.]+ mm · [\d.]+ N$"))
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 718, "height": 1046})  # A4, less margins of 10 mm
    assert page.locator("#needs .scroll").evaluate("one => one.scrollWidth <= one.clientWidth")

    lines = drawn(result, 1)
    assert lines["30 g"][:, 1] == pytest.approx(30 * 9.80665)
    ((rest, force),) = lines["comes to rest"]
    x, y = lines["verified"][lines["verified"][:, 0] < rest].T
    assert np.trapezoid([*y, force], [*x, rest]) == pytest.approx(9.80665 * (5 + rest), rel=0.02)
    with pytest.raises(InvalidInput, match="0 is a 'mass', which has no curve"):
        drawn(result)


def test_a_corridor_is_drawn_in_newtons_and_an_isolator_rests_at_its_weight(page, client, tmp_path):
    corridor = {"kind": "force_curve", "loading": "compression", "deflection_mm": [0.3, 0.6]}
    corridor |= {"at_least": [5, 10], "at_most": [60, 120]}
    isolator = {"kind": "isolator", "mass_kg": 4, "goal": "minimize"}
    result = pad(client, page, tmp_path, corridor, isolator, top="clamped")
    assert needs(page)["Natural frequency"][3:] == ["", ""]
    assert [page.locator(f".{style} use").count() for style in ("least", "most")] == [2, 2]
    expect(page.locator(".events").first).to_contain_text("The top plate is guided")
    lines, forces = drawn(result), np.negative(result.verified.objectives[0].force_n)
    assert lines["at least"] == pytest.approx(np.array([[0.3, 5], [0.6, 10]]))
    assert np.interp([0.3, 0.6], *lines["verified"].T) == pytest.approx(forces)
    assert f"at 0.3 mm: {forces[0]:.4g} N (at least 5, at most 60)" in repr(result)
    assert "Hz (as low as possible): ±" in repr(result)
    lines = drawn(result, 1)
    assert lines["comes to rest"][0] == pytest.approx(lines["weight of 4 kg"][-1])


def test_a_corridor_of_compressive_stress_is_turned_over():
    need = {"kind": "stress_curve", "strain": [-0.1], "at_least": [-3], "at_most": [-1]}
    spec = resolve(DesignSpec(group="p1", objective=[need]))
    found = {"label": "Stress", "strain": [-0.1], "stress": [-2]}
    outcome = Outcome(design={"spec": spec}, result={"verified": {"objectives": [found]}})
    lines = drawn(DesignResult("", outcome, []))
    assert [lines[name][-1].tolist() for name in ("at least", "verified", "at most")] == [
        [0.1, 1], [0.1, 2], [0.1, 3],
    ]  # fmt: skip


def test_a_force_that_reverses_in_a_snap_keeps_its_sign(client, designed):
    outcome = client.verify(load_design(designed))
    outcome.result.verified.objectives[0].force_n.append(-12.5)
    assert "<td>−12.5</td>" in design_report(outcome, [])


def test_an_outcome_with_no_fields_and_no_history(page, client, designed, tmp_path):
    outcome = client.verify(load_design(designed))
    outcome.loadings[0].ClearField("fields")
    (tmp_path / "report.html").write_text(design_report(outcome, []), "utf-8")
    page.goto((tmp_path / "report.html").as_uri())
    assert (page.locator(".chart").count(), page.locator("input").count()) == (2, 0)

    history = [Step(step=step, loss=0.5**step, on_cell=step < 3) for step in range(5)]
    (tmp_path / "report.html").write_text(design_report(outcome, history), "utf-8")
    page.reload()
    section = page.locator("#optimisation")
    expect(section.locator(".legend_1 text")).to_have_text(["on the cell", "on the specimen"])
    assert [len(vertices(line)) for line in section.locator(LINES).all()] == [3, 2]


def test_the_sweep_page_links_to_each_report(page, swept):
    page.goto((swept / "sweep.html").as_uri())
    assert page.text_content("h1") == HOSTILE_NAME
    pictures = page.locator(".gallery svg")
    assert pictures.count() == 2
    assert pictures.first.locator("path").evaluate("path => path.getBBox().width") == 40
    pictures.first.click()
    expect(page.locator("#verdict")).to_be_visible()


def test_a_trade_off_plots_each_design_with_its_picture(page, traded):
    page.goto((traded / "sweep.html").as_uri())
    assert page.text_content("h1") == HOSTILE_NAME
    marks = page.locator(".trade-off a")
    assert marks.evaluate_all("all => all.map(one => one.classList[0])") == [
        "missed", "reached", "reached",
    ]  # fmt: skip
    boxes = [mark.locator(".cross, circle").bounding_box() for mark in marks.all()]
    low, middle, high = (box["x"] + box["width"] / 2 for box in boxes)
    assert (middle - low) / (high - low) == pytest.approx((0.1 + 0.9) / (0.2 + 0.9), abs=0.01)
    marks.first.locator("use").click()
    expect(page.locator("#verdict")).to_be_visible()
    assert "target%3D-0.9" in page.url


def test_a_specimen_stands_beside_its_bulk(page, designed):
    page.goto((designed / "report.html").as_uri())
    found = json.loads((designed / "result.json").read_text())["verified"]["objectives"][0]
    shown = dict(zip(*table(page.locator("#numbers")), strict=True))
    assert value(shown["in bulk"]) == pytest.approx(found["bulk_poisson"][0], rel=1e-3)
    assert value(shown["in bulk, MPa"]) == pytest.approx(found["bulk_stress"][0], rel=1e-3)
    assert shown["in bulk"] != shown["Poisson's ratio"]
    assert page.locator(".bulk use").count() == 2


def test_the_mesh_error_the_cut_and_the_warnings(page, client, designed, tmp_path):
    outcome = client.verify(load_design(designed))
    outcome.design.spec.MergeFrom(SHEET)
    outcome.result.CopyFrom(full_result())
    (tmp_path / "report.html").write_text(design_report(outcome, []), "utf-8")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("header")).to_contain_text("a sheet 2.4 mm thick")
    expect(page.locator("#meshes")).to_contain_text("after meshes of 1,000 and 4,000")
    assert needs(page)["Poisson's ratio"][1:3] == ["−0.496", "±0.009"]
    expect(page.locator(".remarks").first).to_contain_text("central half −0.6")
    expect(page.locator(".warnings li")).to_have_text([WARNING])
    expect(page.locator("#gap")).to_contain_text(
        "at least 0.35 mm apart, less a mesh error of 0.02"
    )
    _, cut, numbers = map(table, page.locator("table").all())
    shown = dict(zip(*numbers, strict=True))
    assert (shown["force, N"], shown["central half"]) == ("38.4", "−0.6")
    assert [row[:2] for row in cut[1:]] == [
        ["0.1 mm thinner", "−0.496, missed by 0.013"],
        ["as drawn", "−0.496, met"],
        ["0.1 mm thicker", "−0.496, met by 0.004"],
    ]
    expect(page.locator("#cut li").first).to_contain_text("by −0.02 and stress by −8.0%")
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375

    outcome.result.CopyFrom(released_result())
    (tmp_path / "report.html").write_text(design_report(outcome, []), "utf-8")
    page.reload()
    assert page.locator("#cut, #gap, .warnings").count() == 0
    assert needs(page)["Poisson's ratio"][1:] == ["−0.496", "", "+0.006", "met"]


def test_neither_an_idle_core_nor_the_search_radius_is_shown(page, client, designed, tmp_path):
    outcome = client.verify(load_design(designed))
    outcome.design.spec.MergeFrom(SHEET)
    outcome.result.CopyFrom(full_result())
    verified = outcome.result.verified
    verified.objectives[0].core_poisson[-1] = outcome.loadings[0].responses.core_poisson[-1] = 18.8
    verified.thinner.least_gap_error_mm = 0
    verified.thicker.objectives[0].first_contact_strain = 0.05
    (tmp_path / "report.html").write_text(design_report(outcome, []), "utf-8")
    page.goto((tmp_path / "report.html").as_uri())
    assert page.text_content("main").lower().count("central half") == 1
    expect(page.locator("#cut")).to_contain_text("the central half hardly strains")
    gaps = [row[-1] for row in table(page.locator("#cut"))[1:]]
    assert gaps == ["no walls come near", "≥ 0.35", "walls touch"]


def test_a_cell_under_three_loadings(page, cell):
    page.goto((cell / "report.html").as_uri())
    found = json.loads((cell / "result.json").read_text())["verified"]["objectives"]
    assert page.locator("h2").all_text_contents()[1:4] == [
        "In tension along x",
        "Deformed to F = [[1, 0.04], [0, 1]]",
        "At small strain",
    ]
    assert page.locator(".shape path").first.get_attribute("d").count("Z") == 1 + 36
    assert page.locator(".rose").locator(LINES).count() == 4
    stiffness, shear, _ = map(table, page.locator("#numbers table").all())
    upper = np.reshape(found[0]["stiffness"], (3, 3))[np.triu_indices(3)]
    assert list(map(value, stiffness[2][1:])) == pytest.approx(upper, rel=1e-3)
    assert shear[0] == ["strain", "target stress xy, MPa", "stress xy, MPa"]

    pulled, sheared = page.locator(".loading").all()
    expect(sheared.locator("output")).to_have_text("strain 0.04")
    assert [one.locator(".target use").count() for one in (pulled, sheared)] == [1, 2]
    loaded = pulled.locator("canvas").evaluate(MEASURE)
    pulled.get_by_label("Loading").fill("0")
    unloaded = pulled.locator("canvas").evaluate(MEASURE)
    # The copies move with the lattice. This skewed cell also shears, which adds to its width.
    narrowing = 1 - 0.1 * found[2]["poisson"][0]
    assert loaded["height"] / unloaded["height"] == pytest.approx(narrowing, abs=0.005)
    assert loaded["width"] / unloaded["width"] > 1.09 and loaded["width"] > 950
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_sweep_of_cells(page, cell_swept):
    page.goto((cell_swept / "sweep.html").as_uri())
    expect(page.locator("header")).to_contain_text("a periodic cell with tiles of 20 mm")
    assert page.locator(".gallery path").get_attribute("d").count("Z") == 1 + 36


def test_the_polar_plot_is_the_modulus_by_direction(page, client, address, cell, tmp_path):
    symcell("homogenize", cell, "--out", tmp_path, "--server", address)
    page.goto((tmp_path / "stiffness.html").as_uri())
    points = vertices(page.locator(".rose .line path").first)
    x, y = (points - (points.min(0) + points.max(0)) / 2).T  # opposite directions are alike
    young = client.homogenize(load_design(cell)).along(np.degrees(np.arctan2(-y, x)))[0]
    assert young.max() > 1.5 * young.min()
    radius = np.hypot(x, y)
    np.testing.assert_allclose(radius / radius.max(), young / young.max(), atol=0.005)


def test_the_page_of_a_fit(page, tmp_path):
    path = tmp_path / "<img src=x>.csv"
    path.write_text("strain,stress (MPa)\n0.1,0.27\n0.2,0.51\n0.3,0.7\n0.4,0.88\n")
    printed = symcell("material", "fit", path, "--out", tmp_path / "fit.html").stdout
    page.goto((tmp_path / "fit.html").as_uri())
    assert (page.text_content("h1"), page.text_content("pre")) == (f"Fit to {path.name}", printed)
    curves = page.locator(".chart").first
    assert (curves.locator(LINES).count(), curves.locator(".target use").count()) == (3, 4)


def test_a_groups_patterns_are_drawn(page, address, tmp_path):
    shown = symcell("patterns", "p4gm", "--out", tmp_path / "p.html", "--server", address).stdout
    page.goto((tmp_path / "p.html").as_uri())
    names = [f"p4g {line.split()[1]}" for line in shown.splitlines() if line.startswith("p4g")]
    assert page.locator(".tile p").all_text_contents() == names and "p4g crossed" in names
    assert len({one.inner_html() for one in page.locator(".tile svg").all()}) == len(names)


def test_a_search_shows_its_runners_up(page, address, tmp_path):
    spec = 'group = "auto"\ndomain = "cell"\n[[objective]]\nkind = "poisson"\ntarget = -0.3\n'
    (tmp_path / "auto.toml").write_text(spec)
    symcell("design", tmp_path / "auto.toml", "--out", tmp_path / "out", "--server", address)
    _, *others = json.loads((tmp_path / "out/result.json").read_text())["entrants"]
    page.goto((tmp_path / "out/report.html").as_uri())
    shown = page.locator("#runners-up .tile p, #runners-up li").all_text_contents()
    assert [text.split()[0].strip(",") for text in shown] == [one["group"] for one in others]
    assert page.locator("#runners-up svg").count() == min(4, len(others)) > 0


def test_a_cushion_shows_where_its_walls_touch_and_what_it_absorbs(page, client, tmp_path):
    outcome = client.verify({"spec": CUSHION})
    (tmp_path / "report.html").write_text(design_report(outcome, []), "utf-8")
    page.goto((tmp_path / "report.html").as_uri())
    section = page.locator(".loading")
    assert section.locator("canvas").evaluate(MARKED) > 100
    section.get_by_label("Loading").fill("1")
    assert section.locator("canvas").evaluate(MARKED) == 0
    for words in "walls first touch", "mJ/mm³", "friction and rate effects", "crushed further":
        expect(page.locator("body")).to_contain_text(words, ignore_case=True)


def test_a_lattice_turns_and_plays_its_loading(page, lattice):
    page.goto((lattice / "report.html").as_uri())
    page.get_by_text("how it was found").click()
    assert page.locator("#needs img").last.evaluate("image => image.naturalWidth") == 640
    loaded, still = page.locator("canvas").all()

    def pixels(canvas):
        return canvas.evaluate("canvas => canvas.toDataURL()")

    seen = [pixels(still)]
    still.press("ArrowLeft")
    seen.append(pixels(still))
    still.drag_to(still, target_position={"x": 20, "y": 20})
    assert len({*seen, pixels(still)}) == 3
    pulled = loaded.evaluate(MEASURE)
    expect(page.locator(".loading")).to_contain_text("drawn 100 times as large")
    page.locator(".loading input").fill("0")
    unloaded = loaded.evaluate(MEASURE)
    assert pulled["colours"] > 5 * unloaded["colours"] > 100
    before = pixels(loaded)
    page.locator(".loading button").click()
    expect(page.locator(".loading output")).to_contain_text("strain 0.001 ")
    assert pixels(loaded) != before
    expect(page.locator(".rose")).to_have_count(4)


@pytest.mark.parametrize(
    ("keys", "heading"),
    [
        ({"objective": {"kind": "isotropy", "tolerance": 0.9}}, "Pulled along y"),
        ({"domain": "block", "cells": [2, 1, 1]}, "In compression"),
    ],
)
def test_a_block_and_a_stiffness_can_be_turned_and_loaded(page, client, tmp_path, keys, heading):
    pressed = {"kind": "modulus", "strain": [-0.03], "at_least": [0.01]}
    spec = SMALL | {"pattern": "body-centred", "min_pore_mm": 4, "objective": pressed} | keys
    (tmp_path / "a.html").write_text(design_report(client.verify({"spec": spec}), []), "utf-8")
    page.goto((tmp_path / "a.html").as_uri())
    expect(page.locator("#needs")).to_contain_text("the largest ball that can pass right through")
    expect(page.locator(".loading h2")).to_contain_text(heading)
    canvas = page.locator(".loading canvas")
    loaded = canvas.evaluate(MEASURE)
    page.locator(".loading input").fill("0")
    unloaded = canvas.evaluate(MEASURE)
    assert loaded["colours"] > 5 * unloaded["colours"] > 100
    assert (loaded["height"] > unloaded["height"]) == ("cells" not in keys)
    canvas.press("ArrowUp")
    assert canvas.evaluate(MEASURE)["height"] != unloaded["height"]
