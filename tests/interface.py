"""The public interface as plain data. Run as a script, it prints that of an installation."""

import contextlib
import inspect
import io
import json
import re

import adaptive_newton_fem
from adaptive_newton_fem import cli, guesses, problems


def arguments(function):
    """Each argument's name, kind and default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, _default(p)] for p in parameters]


def _default(parameter):
    if parameter.default is parameter.empty:
        return "required"
    return parameter.default if isinstance(parameter.default, bool | int | float | str) else None


def names():
    found = {}
    for module in (adaptive_newton_fem, cli, guesses, problems):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(value) if name != "Status" else []
            if inspect.isclass(value):
                ours = [c for c in value.__mro__ if c.__module__.startswith("adaptive_newton_fem")]
                members = {m for c in ours for m in [*vars(c), *inspect.get_annotations(c)]}
                for member in sorted(m for m in members if not m.startswith("_")):
                    found[f"{path}.{member}"] = arguments(getattr(value, member, None))
    return found


def flags(command):
    """The flags in a command's help."""
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        cli.main([command, "--help"])
    return sorted(set(re.findall(r"(?m)^  (--[\w-]+)", text.getvalue())))


if __name__ == "__main__":
    lines = names() | {f"adaptive-newton {name}": flags(name) for name in ("sweep", "report")}
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in lines.items()) + "\n}")
