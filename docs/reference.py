"""Write the manual's reference pages from the code: python docs/reference.py"""

import inspect
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import cacc
from cacc.config.reference import Entry, entries
from cacc.config.registry import BUILT_IN, GYM, task_settings_type
from cacc.config.schema import EvaluationSettings, RunSettings
from cacc.identification.settings import IdentifySettings
from cacc.tasks.highway.scenarios.manoeuvres import Event, Fault, Manoeuvre

MADE = "<!-- Written by docs/reference.py. Change the docstrings, and run that. -->"
SETTINGS = """# Settings

    python -m cacc.fit highway/gradient vehicles/truck --show

That prints every setting as the run would use it, with its meaning. The defaults below are what
holds where no preset or file sets a value. [Training](training.md#settings) shows how."""
API = """# The Python API

```python
import cacc

help(cacc.train)
```

[cacc from Python](python.md) shows these in use, and [another page](own-task.md) shows `Task`.

The names on this page are public, and so are those that `cacc`, `cacc_serve` and `cacc_export`
export. Any other name that is added below those packages is private, and may change.
[What a release promises](architecture.md#what-a-release-promises) says more."""
MEMBERS = {
    "Run": "settings metrics controller controllers report checkpoint evaluate export",
    "TD3": "load_from_checkpoint forward export",
    "Task": "signals start advance chance between baselines",
}


def settings_page() -> str:
    common = [one for one in entries(RunSettings()) if not one.key.startswith("task.")]
    groups: dict[str, list[Entry]] = {}
    for one in common:
        section, dot, _ = one.key.partition(".")
        groups.setdefault(f"`{section}`" if dot else "The run", []).append(one)
    for name in (*BUILT_IN, GYM):
        groups[f"`task`, for {name.rstrip(':')}"] = list(
            entries(task_settings_type(name)(), "task.")
        )
    shared = {one.key for one in common} - {"out"}
    groups["For `identify` alone"] = [
        one for one in entries(IdentifySettings()) if one.key not in shared
    ]
    shared |= {"out"}
    groups["For `evaluate` alone"] = [
        one
        for one in entries(EvaluationSettings())
        if one.key not in shared and not one.key.startswith("task.")
    ]
    for title, kind in (
        ("manoeuvre", Manoeuvre),
        ("manoeuvre's event", Event),
        ("manoeuvre's fault", Fault),
    ):
        groups[f"A {title}"] = list(entries(kind()))
    tables = (f"## {title}\n\n{table(rows)}" for title, rows in groups.items())
    return "\n\n".join([MADE, SETTINGS, *tables]) + "\n"


def table(rows: Iterable[Entry]) -> str:
    lines = ["| Key | Meaning | Unit | Default | Takes |", "|---|---|---|---|---|"]
    for key, meaning, unit, value, takes in rows:
        shown = f"{value:g}" if isinstance(value, float) else json.dumps(value).replace('"', "")
        lines.append(f"| `{key}` | {meaning} | {unit} | `{shown}` | {takes} |")
    return "\n".join(lines)


def api_page() -> str:
    names = sorted(cacc.__all__, key=lambda name: (name[0].isupper(), name))
    parts = (part for name in names for part in described(name, getattr(cacc, name)))
    return "\n\n".join([MADE, API, *parts]) + "\n"


def described(name: str, thing: Any) -> Iterator[str]:
    yield f"## `cacc.{name}{parameters(thing)}`"
    yield prose(thing)
    if name == "TD3":
        yield "The other agents take the same, and have the same methods."
        yield prose(thing.__init__)
    for member in MEMBERS.get(name, "").split():
        found = getattr(thing, member)
        yield f"### `{name}.{member}{parameters(found)}`"
        yield prose(found)


def parameters(thing: Any) -> str:
    is_agent = hasattr(thing, "preset")
    if not (inspect.isroutine(thing) or is_agent) or hasattr(thing, "attrname"):
        return ""
    found = inspect.signature(thing.__init__ if is_agent else thing).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in found if one.name not in ("self", "_")]
    return str(inspect.Signature(bare))


def prose(thing: Any) -> str:
    """A docstring, with its `Args` as a list."""
    text = re.sub(r"(?m)^Args:$", "", inspect.getdoc(thing) or "")
    text = re.sub(r"(?m)^    (\w+): ", r"- `\1`: ", text)
    return re.sub(r"\n{3,}", "\n\n", re.sub(r"(?m)^ {8}", "  ", text)).strip()


PAGES = {"settings.md": settings_page, "api.md": api_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        Path(__file__).with_name(file).write_text(page(), "utf-8")
