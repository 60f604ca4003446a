"""An SVG's XML and style sheets, read without opening anything that they name."""

import re
from collections import defaultdict
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from symcell.client.files.drawings.sketch import MAX_BYTES, Sketch
from symcell.client.files.text import MEGABYTE, decode

_SVG = "http://www.w3.org/2000/svg "
_SELECTOR = re.compile(r"(\*|[\w-]*)((?:[.#][\w-]+)*)")
_MAX_RULES = 2000

Style = dict[str, str]


def parse(content: bytes, sketch: Sketch) -> Element:
    """The root element. A name from another namespace keeps it, before a space."""
    text = decode(content, sketch.source)[0].lstrip()
    builder, parser = TreeBuilder(), expat.ParserCreate(namespace_separator=" ")
    references, depth, elements = text.count("&"), 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, elements
        sketch.check_nesting(depth)
        sketch.check_entities(elements)
        depth, elements = depth + 1, elements + 1
        builder.start(tag.removeprefix(_SVG), attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.removeprefix(_SVG))

    def entity(name: str, is_parameter: bool, value: str | None, *_: Any) -> None:
        # Illustrator abbreviates namespaces and styles with entities of plain text.
        if value is None:
            problem = "lies in another file, which is never opened"
        elif is_parameter or re.search("[&<]", value):
            problem = "holds more than plain text"
        elif len(value) * references > MAX_BYTES:
            problem = f"could expand to more than {MAX_BYTES / MEGABYTE:g} MB"
        else:
            return
        raise sketch.refusal(
            f"has an XML entity {name[:40]!r} that {problem}; save it as plain SVG"
        )

    def undeclared(name: str, is_parameter: bool) -> None:
        entity(name, is_parameter, None)

    # With no handler for external entities, expat does not fetch a DTD either.
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, entity
    parser.SkippedEntityHandler = undeclared
    parser.buffer_text = parser.specified_attributes = True
    parser.Parse(text, True)
    root = builder.close()
    if root.tag != "svg":
        raise sketch.refusal(f"is XML, but its root is {root.tag[-40:]!r} and not 'svg'")
    return root


class Styles:
    """Each element's own properties, from its attributes, the style sheets and its `style`."""

    def __init__(self, root: Element, sketch: Sketch) -> None:
        self._rules: dict[str, list[tuple[tuple[int, ...], set[str], Style]]] = defaultdict(list)
        self._known: dict[Element, Style] = {}
        sheets = "".join(sheet.text or "" for sheet in root.iter("style"))
        sheets = re.sub(r"(?s)/\*.*?(?:\*/|\Z)|@import[^;]*;?", "", sheets)
        rules = [
            (selector.strip(), declared)
            for heading, _, body in (rule.partition("{") for rule in sheets.split("}"))
            if not heading.strip().startswith("@") and (declared := _declarations(body))
            for selector in heading.split(",")
        ]
        if len(rules) > _MAX_RULES:
            raise sketch.refusal(f"has more than {_MAX_RULES:,} style rules; save it as plain SVG")
        for order, (selector, declared) in enumerate(rules):
            if match := _SELECTOR.fullmatch(selector):
                marks = re.findall(r"[.#][\w-]+", match[2]) + [match[1]] * (match[1] not in "*")
                rank = selector.count("#"), selector.count("."), len(marks), order
                self._rules[marks[0] if marks else "*"].append((rank, set(marks), declared))
            else:
                sketch.passed_over["style rules with compound selectors"] += 1

    def of(self, element: Element) -> Style:
        if element not in self._known:
            marks = {"*", element.tag, f"#{element.get('id')}"}
            marks.update(f".{name}" for name in element.get("class", "").split())
            rules = (rule for mark in marks for rule in self._rules.get(mark, ()))
            style = {name: value.strip() for name, value in element.items()}
            for _, needed, declared in sorted(rules, key=lambda rule: rule[0]):
                if needed <= marks:
                    style |= declared
            self._known[element] = style | _declarations(element.get("style", ""))
        return self._known[element]


def _declarations(text: str) -> Style:
    pairs = (item.partition(":") for item in text.replace("!important", "").split(";"))
    return {name.strip().lower(): value.strip() for name, colon, value in pairs if colon}
