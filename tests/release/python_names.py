"""The Python names that a release's user pages show, with the arguments of the callable ones."""

import importlib
import inspect
import re
from inspect import Parameter

_MODULES = ("", ".jax", ".torch", ".openmdao", ".files.drawings")  # of symcell.client
_PROTOCOLS = ("__call__", "__enter__", "__exit__", "_repr_html_", "_repr_svg_")
_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_ANY_NUMBER = ("VAR_POSITIONAL", "VAR_KEYWORD")
_RETURNED = ("Client", "DesignResult", "Gradient", "Homogenized", "Mapped", "Simulation", "Solved")
"""A program reads the members of these without naming the class."""
_HOMONYMS = re.compile(
    r".*\.(Remote\w+\.(result|forward|backward)|Homogenized\.of|Credentials\.metadata"
    r"|(Gradient|simulate)\.(young|poisson))"
)
"""Members and keywords that no page shows, though one uses the same word for something else."""


def offered(client):
    """Each name's parameters as [name, kind, default's repr or None]; None if it has none."""
    names = {}
    for module in (importlib.import_module(f"symcell.client{name}") for name in _MODULES):
        own = [k for k, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        for name in getattr(module, "__all__", own):
            names |= _described(f"{module.__name__}.{name}", getattr(module, name))
    for name in ("runs", "sweeps"):
        names |= _members(f"symcell.client.Client.{name}", type(getattr(client, name)))
    return names


def shown_code(source):
    """All the code in the user pages and the examples of the checkout `source`."""
    pages = [source / "README.md", *(source / "docs").glob("*.md")]
    # api.md is the protos' own reference, and buf holds those.
    texts = [p.read_text("utf-8") for p in pages if p.name not in ("development.md", "api.md")]
    code = [span for text in texts for span in re.findall(r"(?s)```.*?```|`[^`]+`", text)]
    code += [path.read_text("utf-8") for path in source.glob("clients/examples/*.py")]
    return "\n".join(code)


def documented(names, code):
    """Those of `names`, and of their keywords, that `code` shows."""
    words, kept = {*re.findall(r"\w+", code), *_PROTOCOLS}, {}

    def shown(name):
        *owners, last = name.split(" as a kind of ")[0].split(".")
        return last in words and words.union(_RETURNED) >= {*owners} and not _HOMONYMS.match(name)

    for name in filter(shown, names):
        last = name.rpartition(".")[2]
        if names[name] is None or (last[0].isupper() and f"{last}(" not in code):
            kept[name] = None
        else:
            kept[name] = [
                p for p in names[name] if p[1] != "KEYWORD_ONLY" or shown(f"{name}.{p[0]}")
            ]
    return kept


def broken_calls(old, new):
    """A line for each name that is gone, and each way in which a call that worked would not."""
    lines = [f"{name} is gone" for name in old if name not in new]
    for name, before in old.items():
        if before is not None and name in new:
            lines += [f"{name}: {change}" for change in _changes(before, new[name])]
    return lines


def _changes(before, after):
    if after is None:
        yield "can no longer be called"
        return
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(after)}
    for place, (name, kind, default) in enumerate(before):
        if kind in _ANY_NUMBER:
            if kind not in [kind for _, kind, _ in after]:
                yield f"no longer takes any number of {name}"
        elif name not in now:
            yield f"{name} is gone"
        elif now[name][1] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {now[name][1]}"
        elif kind in _BY_POSITION and now[name][0] != place:
            yield f"{name} has moved"
        elif default not in (None, now[name][2]):
            yield f"the default of {name} was {default}, and is {now[name][2]}"
    known = [name for name, _, _ in before]
    for name, kind, default in after:
        if name not in known and default is None and kind not in _ANY_NUMBER:
            yield f"{name} is new, and required"


def _described(name, value):
    return {name: _parameters(value)} | (_members(name, value) if inspect.isclass(value) else {})


def _members(prefix, cls):
    """Methods, properties, fields, attributes set on `self`, and the exceptions that catch it."""
    members = {}
    for base in cls.__mro__:
        if issubclass(base, Exception) and base is not cls and base.__name__[0] != "_":
            members[f"{prefix} as a kind of {base.__name__}"] = None
        if not base.__module__.startswith("symcell."):
            continue
        targets = re.findall(r"^ +(self\.[\w., ]+?)(?::.+?)? = ", inspect.getsource(base), re.M)
        assigned = re.findall(r"self\.(\w+)", " ".join(targets))
        for name in [*vars(base), *inspect.get_annotations(base), *assigned]:
            if not name.startswith("_") or name in _PROTOCOLS:
                members[f"{prefix}.{name}"] = _parameters(getattr(cls, name, None))
    return members


def _parameters(value):
    own = callable(value) and getattr(value, "__module__", "").startswith("symcell.")
    return parameters(value) if own else None


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with the built-in constructor
        return None
    return [
        [one.name, one.kind.name, None if one.default is Parameter.empty else repr(one.default)]
        for one in found
    ]
