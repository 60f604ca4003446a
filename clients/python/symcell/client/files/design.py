"""design.json, which rebuilds a shape; result.json, the verdict on it; and history.csv."""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from google.protobuf.json_format import MessageToDict, ParseDict, ParseError
from google.protobuf.message import Message

from symcell.client.files.atomic import write_text
from symcell.client.files.contents import check_finished
from symcell.client.files.text import read_json, read_text
from symcell.client.messages import as_message
from symcell.client.wording import printable
from symcell.v1.errors import InvalidInput
from symcell.v1.result_pb2 import Result, Step
from symcell.v1.spec_pb2 import Design, DesignSpec
from symcell.v1.specs import group_of
from symcell.v1.upgrades import upgrade_design, upgrade_goal, upgrade_request, upgrade_result

FORMAT_VERSION = 2
_OMITTED_IF_EMPTY = {
    "DesignSpec": ["solid_fraction_range", "outline", "support", "load", "spring", "solid", "open"],
    "Objective": [
        *("direction", "at_least", "at_most", "deflection_mm", "force_n"),
        *("at", "lines", "stations_mm", "displacement_mm"),
    ],
    **{name: ["at", "lines"] for name in ("Place", "PartSupport", "PartSpring")},
    "PartLoad": ["at", "lines", "force_n"],
    "OptimizerSettings": ["first_theta"],
    "ObjectiveResult": ["second_poisson", "displacement_mm"],
    "Change": ["displacement_mm"],
    "Verification": ["stiffness"],
}
"""Lists that stand in place of another key, or that only a part or a design in 3D has."""
_FORMULA = r"(?=\s*[-=+@])"
"""Matches at the start of a text that a spreadsheet would take for a formula."""
_SENTENCES = ("phase", "best", "rejection")
"""The last columns of history.csv, which are long."""
_ESTIMATES = ("mesh_error", "peak_stretch_error", "least_gap_mm", "least_gap_error_mm")


def to_table(message: Message) -> dict[str, Any]:
    """A message as a dict, under its proto field names and in their order, zeros included."""
    table = MessageToDict(
        message, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
    )
    return _ordered(table, message.DESCRIPTOR)


def _ordered(value: Any, descriptor: Any) -> Any:
    if isinstance(value, list):
        return [_ordered(item, descriptor) for item in value]
    if not isinstance(value, dict):
        return value
    if descriptor.name == "Verification" and not value.get("mesh_dofs"):
        # It was stored before these were estimated, and a 0 would claim that they had been.
        for table in value, *value.get("objectives", []):
            for name in _ESTIMATES:
                table.pop(name, None)
    for name in _OMITTED_IF_EMPTY.get(descriptor.name, ()):
        if not value.get(name):
            value.pop(name, None)
    if "space_group" in value:
        value.pop("group", None)
    fields = [field for field in descriptor.fields if field.name in value]
    return {field.name: _ordered(value[field.name], field.message_type) for field in fields}


def json_text(table: Any) -> str:
    """Indented JSON with each list of numbers on one line. Numbers read back exactly."""
    text = json.dumps(table, indent=2, ensure_ascii=False)
    # No string holds a raw line break, so this cannot match inside one.
    text = re.sub(r"\[\n[-+\d.e,\s]*\]", lambda found: json.dumps(json.loads(found[0])), text)
    return text + "\n"


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """CSV in which a spreadsheet takes no text for a formula."""

    def safe(cell: object) -> object:
        return re.sub(f"^{_FORMULA}", "'", printable(cell)) if isinstance(cell, str) else cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(safe, row) for row in rows)
    return buffer.getvalue()


def design_json(design: Design) -> str:
    """The content of design.json."""
    return json_text({"format_version": FORMAT_VERSION} | to_table(design))


def result_json(result: Result) -> str:
    """The content of result.json."""
    return json_text(to_table(result))


def load_design(path: str | Path) -> Design:
    """Read a design.json, or the one in a folder."""
    path = Path(path)
    if path.is_dir():
        path /= "design.json"
    if not os.path.exists(path):  # a sweep makes a member's folder only when that has finished
        check_finished(path.parent if path.name == "design.json" else path)
    table = read_json(path)
    version = table.pop("format_version", None)
    if type(version) is not int or version < 1:
        raise InvalidInput(str(path), "is not a symcell design: it has no valid format_version")
    if version > FORMAT_VERSION:
        raise InvalidInput(
            str(path),
            f"has format_version {version}, and this symcell reads up to {FORMAT_VERSION}; "
            "upgrade symcell",
        )
    for key in ("spec", "theta"):
        if key not in table:
            raise InvalidInput(str(path), f"has no {key}")
    try:
        design = as_message(Design, table)
    except InvalidInput as error:
        raise InvalidInput(str(path), str(error)) from None
    if version == 1:
        upgrade_design(design.spec)
    upgrade_goal(design.spec)
    return design


def upgraded_request(request: dict[str, Any]) -> dict[str, Any]:
    """The request in a folder's job.json, as the same command would write it now."""
    return request | {
        command: to_table(upgrade_request(as_message(DesignSpec, request[command], command)))
        for command in request.keys() & {"design", "sweep"}
    }


def result_path(source: Path) -> Path:
    """The result.json in a design's folder, or beside its file."""
    return (source if source.is_dir() else source.parent) / "result.json"


def load_result(path: Path, design: Design) -> Result:
    """Read the result.json of this design, whose spec is resolved."""
    try:
        result = ParseDict(read_json(path), Result(), ignore_unknown_fields=True)
    except ParseError as error:
        raise InvalidInput(str(path), f"is not a symcell result: {error}") from None
    spec, found = design.spec, upgrade_result(result, design.spec).verified.objectives
    alike = len(found) == len(spec.objective) and all(
        one.kind == wanted.kind and (not wanted.strain or one.strain == wanted.strain)
        for one, wanted in zip(found, spec.objective, strict=True)
    )
    if result.group != group_of(spec) or not alike:
        raise InvalidInput(str(path), "is not the result of the design.json beside it")
    return result


def read_result(folder: Path) -> Result:
    """Read a folder's result.json strictly: unlike in `load_result`, an unknown key is an error."""
    path = folder / "result.json"
    return as_message(Result, read_json(path), str(path))


def write_history(path: Path, history: Sequence[Step]) -> None:
    """Write a history.csv. Truth values become 0 and 1."""
    names = [one.name for one in Step.DESCRIPTOR.fields if one.name not in ("errors", *_SENTENCES)]
    count = max((len(step.errors) for step in history), default=0)
    rows: list[list[object]] = [[*names, *(f"error_{i}" for i in range(count)), *_SENTENCES]]
    for step in history:
        values = [int(v) if isinstance(v := getattr(step, name), bool) else v for name in names]
        errors = [*step.errors, *[""] * (count - len(step.errors))]  # an upgrade may add a goal
        rows.append([*values, *errors, *(getattr(step, name) for name in _SENTENCES)])
    write_text(path, csv_text(rows))


def load_history(path: Path) -> list[Step]:
    """Read a history.csv, whose columns are Step's fields and one for each objective's error."""
    fields, steps = Step.DESCRIPTOR.fields_by_name, []
    try:
        for row in csv.DictReader(read_text(path).splitlines(), restkey=""):
            step: dict[str, Any] = {"step": int(row["step"]), "loss": float(row["loss"])}
            for name in row.keys() & fields.keys():
                if fields[name].type == fields[name].TYPE_STRING:
                    step[name] = re.sub(f"^'{_FORMULA}", "", row[name])
                else:
                    truth = fields[name].type == fields[name].TYPE_BOOL
                    step[name] = bool(int(row[name])) if truth else float(row[name])
            errors = [float(row[name]) for name in row if name.startswith("error_") and row[name]]
            steps.append(as_message(Step, step | {"errors": errors}))
    except (KeyError, TypeError, ValueError, csv.Error):
        raise InvalidInput(str(path), "is not a history as symcell writes it") from None
    return steps
