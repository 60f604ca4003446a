import re
import sys
from pathlib import Path

from tests.examples.support import ROOT, run

from symcell.v1 import optimization_pb2

PAGE = ROOT / "docs" / "api.md"


def test_the_reference_is_current():
    run(sys.executable, ROOT / "scripts" / "api_reference.py", "api.md")
    current = Path("api.md").read_bytes() == PAGE.read_bytes()
    assert current, "run: python scripts/api_reference.py"


def test_every_link_has_its_section_and_every_row_its_meaning():
    text = PAGE.read_text("utf-8")
    sections = {name.lower().replace(".", "") for name in re.findall(r"^### (.+)", text, re.M)}
    assert set(re.findall(r"\]\(#(\w+)\)", text)) <= sections
    assert "|  |" not in text
    for method in optimization_pb2.DESCRIPTOR.services_by_name["OptimizationService"].methods:
        assert f"| `{method.name}` |" in text
    assert "| `size_mm` | 4 | optional double | The side of the square specimen, in mm. |" in text
