"""The CSS properties of an SVG's elements, as a viewer would apply them to the page."""

import operator
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import cssselect2
import tinycss2

from symcell.client.files.drawings.sketch import Sketch
from symcell.client.files.drawings.svg_curves import Style, length

_MAX_RULES, _LONGEST_VALUE = 2000, 10_000
_GEOMETRIC = re.compile(
    r"display|visibility|opacity|fill(-opacity)?|stroke(-opacity|-dasharray)?|marker.*|filter|mask.*"
    r"|clip-path|overflow|transform.*|translate|rotate|scale|[cr]?[xy]|[rd]|width|height|--.*"
)
"""The properties that can move a shape, hide it or add to it."""
_KEYWORDS = ("none", "hidden", "collapse", "visible", "inherit", "auto")
_VARIABLE = re.compile(r"var\(\s*(--[\w-]+)\s*(?:,([^()]*))?\)")


class _Declared(NamedTuple):
    """A rule's properties, and the condition round it if that cannot be decided from the file."""

    normal: Style
    important: Style
    undecided: str = ""


def styles(root: Element, sketch: Sketch) -> dict[Element, Style]:
    """Each element's own properties, from its attributes, the style sheets and its `style`."""
    matcher, found = _matcher(root, sketch), {}
    variables: dict[Any, Style] = {None: {}}
    for node in cssselect2.ElementWrapper.from_xml_root(root).iter_subtree():
        element = node.etree_element
        rules = [rule for _, _, pseudo, rule in matcher.match(node) if not pseudo]
        if "style" in element.attrib:
            rules.append(_declared(element.attrib["style"]))
        style = {name: value.strip() for name, value in element.items()}
        for rule in rules:
            if rule.undecided:
                raise sketch.refusal(
                    f"styles a {element.tag[-40:]!r} under {rule.undecided[:60]!r}, which depends "
                    "on the viewer; delete that rule, or save the drawing as plain SVG"
                )
            style |= rule.normal
        for rule in rules:
            style |= rule.important
        known = variables[node.parent]
        if own := {name: value for name, value in style.items() if name.startswith("--")}:
            known = known | own
        variables[node] = known
        found[element] = {
            name: _substituted(value, known) if _GEOMETRIC.fullmatch(name) else value
            for name, value in style.items()
        }
    return found


def _substituted(value: str, variables: Style) -> str:
    """A value with its CSS variables filled in, and a keyword in lower case."""
    for _ in range(8):
        if "var(" not in value:
            return value.lower() if value.lower() in _KEYWORDS else value
        if len(value) > _LONGEST_VALUE:
            break
        value = _VARIABLE.sub(lambda v: variables.get(v[1], v[2] or "inherit").strip(), value)
    raise ValueError(f"the CSS variable in {value[:40]!r} has no value")


def _declared(content: Any) -> _Declared:
    declared = _Declared({}, {})
    for item in tinycss2.parse_blocks_contents(content, skip_comments=True, skip_whitespace=True):
        if item.type in ("qualified-rule", "at-rule"):
            raise ValueError("one style rule is nested in another")
        if item.type == "declaration" and _GEOMETRIC.fullmatch(item.lower_name):
            names = [item.name if item.name.startswith("--") else item.lower_name]
            if names == ["marker"]:
                names = ["marker-start", "marker-mid", "marker-end"]
            value = tinycss2.serialize(t for t in item.value if t.type != "comment").strip()
            properties = declared.important if item.important else declared.normal
            properties.update(dict.fromkeys(names, value))
    return declared


def _matcher(root: Element, sketch: Sketch) -> cssselect2.Matcher:
    namespaces: dict[str, str] = {}

    def rules(content: Any, undecided: str) -> Iterator[tuple[Any, str]]:
        for rule in tinycss2.parse_stylesheet(content, skip_comments=True, skip_whitespace=True):
            if rule.type == "qualified-rule":
                yield rule, undecided
            elif rule.type == "at-rule":
                keyword, condition = rule.lower_at_keyword, tinycss2.serialize(rule.prelude)
                if keyword == "import":
                    sketch.passed_over["linked style sheets"] += 1
                elif keyword == "namespace" and "/2000/svg" in condition:
                    # `parse` has taken SVG's own namespace off every name.
                    namespaces[condition.split()[0]] = ""
                elif keyword in ("media", "supports", "container", "layer", "scope"):
                    yield from under(keyword, condition, rule.content or [], undecided)

    def under(keyword: str, condition: str, content: Any, undecided: str) -> Iterator[Any]:
        holds = _media(condition, root) if keyword == "media" else None
        if holds is None:
            yield from rules(content, f"@{keyword} {condition.strip()}")
        elif holds:
            yield from rules(content, undecided)

    matcher, count = cssselect2.Matcher(), 0
    for sheet in root.iter("style"):
        for rule, undecided in under("media", sheet.get("media", ""), sheet.text or "", ""):
            if (count := count + 1 + rule.prelude.count(",")) > _MAX_RULES:
                problem = f"has more than {_MAX_RULES:,} style rules; save it as plain SVG"
                raise sketch.refusal(problem)
            declared = _declared(rule.content)._replace(undecided=undecided)
            if declared.normal or declared.important:
                try:
                    for selector in cssselect2.compile_selector_list(rule.prelude, namespaces):
                        matcher.add_selector(selector, declared)
                except cssselect2.SelectorError:  # a viewer drops such a rule too
                    sketch.passed_over["style rules whose selector is not understood"] += 1
    return matcher


def _media(queries: str, root: Element) -> bool | None:
    """Whether a media query holds on a light screen of the page's size; None if that is unknown."""
    answers: list[bool | None] = []
    for query in map(str.strip, queries.lower().split(",")):
        tests = re.split(r"\s+and\s+", re.sub(r"^(only|not)\s+", "", query))
        results = {_media_test(test, root) for test in tests}
        holds = False if False in results else None if None in results else True
        answers.append(holds if holds is None else holds != query.startswith("not"))
    return True if True in answers else None if None in answers else False


def _media_test(test: str, root: Element) -> bool | None:
    test = "".join(test.split())
    if re.fullmatch("[a-z]*", test):
        return test in ("", "all", "screen")
    if scheme := re.fullmatch(r"\(prefers-color-scheme:(\w+)\)", test):
        return scheme[1] == "light"
    if bound := re.fullmatch(r"\((min|max)-(width|height):([\d.]+(?:px|mm|cm|in|pt)?)\)", test):
        size = root.get(bound[2], "auto").strip().replace("auto", "100%")
        compare = operator.ge if bound[1] == "min" else operator.le
        return None if "%" in size else compare(length(size, 0), length(bound[3], 0))
    return None
