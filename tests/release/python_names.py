"""The public Python names, with the arguments of those that can be called."""

import ast
import importlib
import inspect
import pkgutil
import re
from inspect import Parameter

import symcell.v1

_ADAPTERS = ("jax", "torch", "openmdao")
_PROTOCOLS = ("__call__", "__enter__", "__exit__", "_repr_html_", "_repr_svg_")
_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_ANY_NUMBER = ("VAR_POSITIONAL", "VAR_KEYWORD")


def public_names(client):
    """Each name's parameters as [name, kind, default's repr or None]; None if it has none."""
    names = {}
    modules = ["symcell.client", *(f"symcell.client.{name}" for name in _ADAPTERS)]
    modules += [found.name for found in pkgutil.iter_modules(symcell.v1.__path__, "symcell.v1.")]
    for module in map(importlib.import_module, modules):
        if "_pb2" in module.__name__:  # buf holds what is in these
            names[module.__name__] = None
            continue
        for name in _offered(module):
            names |= _described(f"{module.__name__}.{name}", getattr(module, name))
    for name in ("runs", "sweeps"):
        names |= _members(f"symcell.client.Client.{name}", type(getattr(client, name)))
    return names


def broken_calls(old, new):
    """A line for each name that is gone, and each way in which a call that worked would not."""
    lines = [f"{name} is gone" for name in old if name not in new and not _importable(name)]
    for name, before in old.items():
        if before is not None and (name in new or _importable(name)):
            after = new[name] if name in new else _parameters(pkgutil.resolve_name(name))
            lines += [f"{name}: {change}" for change in _changes(before, after)]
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


def _importable(name):
    """A name that has moved is still public if its old module imports it."""
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError):
        return False
    return True


def _offered(module):
    """`__all__`, or else the public names that the module defines itself."""
    if hasattr(module, "__all__"):
        return module.__all__
    names = []
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (one for one in ast.walk(node) if isinstance(one, ast.Name))
            names += [one.id for one in stored if isinstance(one.ctx, ast.Store)]
    return [name for name in names if not name.startswith("_") and hasattr(module, name)]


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
