"""Every name that has been released is still there. Run as a program, this records today's."""

import inspect
from pathlib import Path

import sluice
import sluice.__main__
import sluice.hdf5

BASELINE = Path(__file__).parents[2] / "compat" / "baseline" / "python.txt"


def function_lines(path, function):
    """What a call must give is one line, so that it cannot grow; each optional parameter has its own."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    yield f"{path}({', '.join(p.name for p in parameters if p.default is p.empty)})"
    for place, p in enumerate(parameters):
        if p.default is not p.empty:
            yield f"{path}({p.name}={p.default!r})" + ("" if p.kind is p.KEYWORD_ONLY else f" at {place}")


def class_lines(path, cls):
    yield from (f"{path} is {base.__name__}" for base in cls.__mro__[1:] if issubclass(base, Exception))
    members = {**dict.fromkeys(vars(cls).get("__annotations__", ())), **vars(cls)}
    for name, member in members.items():
        protocol = name in ("__enter__", "__exit__", "__iter__", "__contains__") or name.endswith("item__")
        if protocol or not name.startswith("_") and not inspect.isfunction(member):
            yield f"{path}.{name}"
        if not name.startswith("_") and inspect.isfunction(member):
            yield from function_lines(f"{path}.{name}", member)


def lines():
    for module in sluice, sluice.hdf5:
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield path
            if inspect.isfunction(value):
                yield from function_lines(path, value)
            elif inspect.isclass(value):
                yield from class_lines(path, value)
    for command, parser in sluice.__main__._parser()._subparsers._group_actions[0].choices.items():
        yield from (f"python -m sluice {command} {flag}" for action in parser._actions for flag in action.option_strings)


def test_released_names_are_kept():
    released = BASELINE.read_text().splitlines()
    assert released and sorted(set(released) - set(lines())) == []


if __name__ == "__main__":
    BASELINE.write_text("\n".join(sorted(set(lines()))) + "\n")
