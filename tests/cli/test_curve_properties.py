"""However a known curve is written down, the reader gives it back or refuses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symcell.client.files.curve import read_curve, read_test
from symcell.client.files.curve_keys import CurveKeys
from symcell.v1.errors import InvalidInput

seeded = settings(max_examples=100, derandomize=True, deadline=None, database=None)
readers = st.sampled_from([read_curve, read_test])
seeds = st.integers(0, 2**32 - 1)
PLAIN = ("Strain (mm/mm)", "Stress (MPa)")
# A heading, and how it records a strain or a stress, for a gauge length of 40 mm and 12 mm².
STRAINS = {
    "Strain (mm/mm)": lambda strain: strain,
    "Dehnung [%]": lambda strain: 100 * strain,
    "Stretch": lambda strain: 1 + strain,
    "λ": lambda strain: 1 + strain,
    "Extension (in)": lambda strain: 40 * strain / 25.4,
    "位移 (mm)": lambda strain: 40 * strain,
}
STRESSES = {"Stress (MPa)": 1, "σ / kPa": 1e3, "应力 (kg/cm²)": 10.19716, "Load (kN)": 0.012}


@st.composite
def rubbers(draw):
    """A Mooney-Rivlin rubber's nominal stress."""
    c10 = draw(st.floats(0.02, 3))
    c01 = c10 * draw(st.floats(0, 0.5))
    return lambda strain: 2 * (1 + strain - (1 + strain) ** -2.0) * (c10 + c01 / (1 + strain))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("curves") / "a.csv"

    def write(headings, columns, gap=",", mark=".", above=(), encoding="utf-8"):
        rows = [[f"{x:.7e}".replace(".", mark) for x in row] for row in np.transpose(columns)]
        path.write_text("\n".join(map(gap.join, [*above, headings, *rows])), encoding)
        return path

    return write


def assert_follows(curve, rubber, last, within):
    assert curve.strain[-1] == pytest.approx(last, rel=within)
    wanted = rubber(np.array(curve.strain))
    np.testing.assert_allclose(curve.stress, wanted, atol=within * abs(rubber(last)))
    assert not curve.warnings


@seeded
@given(
    readers,
    rubbers(),
    st.floats(0.1, 7) | st.floats(-0.6, -0.1),
    st.integers(4, 20),
    st.sampled_from(list(STRAINS)),
    st.sampled_from(list(STRESSES)),
    st.sampled_from([",.", ";,", "\t.", "\t,"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([1, -1]),
    st.booleans(),
)
def test_the_form_changes_nothing(
    written, reader, rubber, last, count, x, y, marks, encoding, order, from_zero
):
    strain = np.linspace(0, last, count + 1)[0 if from_zero else 1 :]
    columns = [STRAINS[x](strain), STRESSES[y] * rubber(strain)]
    above = [["Width", "6", "mm"], ["Thickness (mm)", "2"], ["L0 = 40 mm"]]
    curve = reader(written([x, y][::order], columns[::order], *marks, above, encoding))
    assert len(curve.strain) == count
    assert_follows(curve, rubber, last, 1e-5)


@seeded
@given(readers, rubbers(), st.floats(0.2, 5) | st.floats(-0.5, -0.1), st.integers(6, 20), seeds)
def test_the_order_of_picked_points_changes_nothing(written, reader, rubber, last, count, seed):
    strain = np.random.default_rng(seed).permutation(np.linspace(0, last, count + 1)[1:])
    curve = reader(written(PLAIN, [strain, rubber(strain)]))
    assert len(curve.strain) == count
    assert_follows(curve, rubber, last, 1e-6)


@seeded
@given(
    readers,
    rubbers(),
    st.floats(0.5, 7),
    st.integers(200, 600),
    st.floats(0, 0.004),
    st.integers(1, 15),
    st.integers(0, 100),
    seeds,
)
def test_a_noisy_test_ends_at_its_break(
    written, reader, rubber, last, rows, noise, fall, more, seed
):
    strain = last * np.arange(rows + more + 1) / rows
    stress = rubber(strain.clip(max=last)) * (1 - np.arange(-rows, more + 1) / fall).clip(0, 1)
    stress += np.random.default_rng(seed).normal(0, noise * stress.max(), len(stress))
    assert_follows(reader(written(PLAIN, [strain, stress])), rubber, last, 0.02)


@seeded
@given(readers, rubbers(), st.floats(0.05, 0.6), st.text("бгджзклмнпф", min_size=4, max_size=9))
def test_compression_under_an_unknown_word_is_never_tension(written, reader, rubber, last, word):
    strain = np.linspace(0, last, 12)
    columns = [strain, -rubber(-strain)]
    for headings, above in [((PLAIN[0], f"{word} {PLAIN[1]}"), []), (PLAIN, [[word]])]:
        with pytest.raises(InvalidInput, match=r"^loading"):
            reader(written(headings, columns, above=above))


values = st.sampled_from([0, 0, 1, -1, 0.5, 2, 1e-200, 1e29]) | st.floats(-3, 3)


@settings(seeded, max_examples=400)
@given(
    readers,
    st.sampled_from([*STRAINS, "True strain"]),
    st.lists(st.tuples(values, values), min_size=1, max_size=25),
    st.fixed_dictionaries(
        {"strain_column": st.just(1), "gauge_length_mm": st.just(1)},
        optional={
            "loading": st.sampled_from(["tension", "compression"]),
            "cycle": st.integers(1, 2),
            "max_strain": st.floats(0.01, 2),
            **dict.fromkeys(["tare", "sort", "keep_fall"], st.booleans()),
        },
    ),
)
def test_any_numbers_are_read_or_refused(written, reader, heading, rows, keys):
    try:
        curve = reader(written([heading, PLAIN[1]], np.transpose(rows)), CurveKeys.from_table(keys))
    except InvalidInput:
        return
    assert np.isfinite([curve.strain, curve.stress]).all() and min(curve.strain) > -1
    steps = np.diff(curve.strain)
    assert (steps > 0).all() or (steps < 0).all()
