"""The comparisons themselves: they let additions pass, and nothing else."""

import pytest
from tests.release.frozen import lost
from tests.release.inputs import newly_required
from tests.release.python_names import broken_calls, documented, parameters


@pytest.mark.parametrize(
    ("new", "complaint"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a=0, b=1, d=3, *, e=4, c=2: 0, None),
        (lambda a, *, c=2: 0, "b is gone"),
        (lambda a, d=3, b=1, *, c=2: 0, "b has moved"),
        (lambda a, *, b=1, c=2: 0, "b is now KEYWORD_ONLY"),
        (lambda a, b=1, *, c=3: 0, "the default of c was 2, and is 3"),
        (lambda a, b, *, c=2: 0, "the default of b was 1, and is None"),
        (lambda a, b=1, *, c=2, d: 0, "d is new, and required"),
    ],
)
def test_a_changed_signature(new, complaint):
    old = {"symcell.f": parameters(lambda a, b=1, *, c=2: 0)}
    expected = [f"symcell.f: {complaint}"] if complaint else []
    assert broken_calls(old, {"symcell.f": parameters(new)}) == expected


def test_only_what_a_page_shows_is_held():
    call = parameters(lambda a, *, shown=1, hidden=2: 0)
    names = dict.fromkeys(["symcell.f", "symcell.g", "symcell.Made", "symcell.Hidden.f"], call)
    kept = documented(names, "from symcell import f, Made; f(0, shown=3)")
    assert kept == {"symcell.f": call[:2], "symcell.Made": None}
    assert broken_calls(kept, {"symcell.f": call}) == ["symcell.Made is gone"]


def test_a_changed_table():
    old = {"a": [{"b": 1}], "c": [1, 2]}
    assert lost(old, {"a": [{"b": 1, "d": 2}], "c": [1, 2], "e": 3}) == []
    assert lost(old, {"a": [{"b": 2}]}) == ["/a/0/b was 1, and is 2", "/c is gone"]
    assert lost(old, old | {"c": [1]}) == ["/c was [1, 2], and is [1]"]


def test_a_new_flag_must_be_optional():
    new = {"commands": {"run": {"--a": {"optional": True}, "--b": {}}, "other": {"--c": {}}}}
    assert newly_required({"commands": {"run": {}}}, new) == ["run now requires --b"]
