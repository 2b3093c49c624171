"""What `evaluate` is asked to compare: runs, files, services, laws, baselines and hybrids."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from cacc.config.run_folder import RunFolder
from cacc.env.policy import Policies
from cacc.env.task import PoliciesFor, Task
from cacc.evaluation.names import Entry
from cacc.evaluation.own_policy import own_team
from cacc.evaluation.policies import open_controller, team_of, unusable
from cacc.evaluation.remote import Service
from cacc.support.errors import UserError, suggest
from cacc_export.c.folder import names_in, open_c
from cacc_serve import Contract, Controller

LAW = "law:"


@dataclass(frozen=True)
class Contender:
    team: PoliciesFor | None = None  # None for a baseline, which the task supplies
    contract: Contract | None = None  # of its first follower's controller
    hybrid_of: tuple[str, PoliciesFor] | None = None  # its kind, and the trained team within
    files: Sequence[Controller] = ()  # where it is ONNX files and nothing else
    guard: Any = None  # where it is the guard alone, which drives only around a law
    source: str | None = None  # what was opened, where it goes by another name
    can_fork: bool = True  # not where it holds a socket, or is a function that may use threads


def open_contenders(names: Sequence[str]) -> dict[str, Contender]:
    """Files numbered from 1 and named in order make one team."""
    contenders: dict[str, Contender] = {}
    files: list[Controller] = []
    for name in dict.fromkeys(names):
        if not name.endswith((".onnx", ".fmu")) or not Path(name).expanduser().is_file():
            contenders[name], files = _open(name), []
            continue
        controller = open_controller(Path(name).expanduser())
        if files and (files[-1].contract.follower or -1) + 1 == controller.contract.follower:
            files.append(controller)  # the list that the team's first file was entered with
        else:
            files = [controller]
            contenders[name] = _of_controllers(files)
    return _with_laws(contenders)


def open_entries(entries: Sequence[Entry]) -> dict[str, Contender]:
    opened = open_contenders([one.source for one in entries])
    found = (one for one in entries if one.source in opened)
    return {one.name: replace(opened[one.source], source=one.source) for one in found}


def of_policies(policies: Mapping[str, Callable[..., Any]]) -> dict[str, Contender]:
    return {
        name: Contender(partial(own_team, name, act), can_fork=False)
        for name, act in policies.items()
    }


def digests(contenders: Mapping[str, Contender]) -> dict[str, str]:
    """The SHA-256 of each file that is judged, by its path."""
    paths = []
    for label, one in contenders.items():
        name = one.source or label
        named = Path(name.removeprefix(LAW).rpartition(":")[0] if name.startswith(LAW) else name)
        guard = [one.guard.path] if one.guard else []
        for path in [file.path for file in one.files] or [named, *guard]:
            path = path.expanduser()
            paths += sorted(path.glob("*.c")) if path.is_dir() else [path]
    return {str(one): sha256(one.read_bytes()).hexdigest() for one in paths if one.is_file()}


def _with_laws(contenders: dict[str, Contender]) -> dict[str, Contender]:
    """A file of the guard alone takes the place of the task's own, around every law."""
    guards = {
        name: contenders.pop(name).guard for name, one in list(contenders.items()) if one.guard
    }
    laws = [name for name in contenders if name.startswith(LAW)]
    guard = next(iter(guards.values()), None)
    if len(guards) > bool(laws):
        raise UserError(
            f"{[*guards][-1]} is a guard alone, and needs requests. Name one guard, and "
            f"{LAW}FILE.py:NAME beside it."
        )
    contract = guard.contract if guard else None
    return contenders | {
        name: Contender(
            partial(_law, name.removeprefix(LAW), guard), contract, guard=guard, can_fork=False
        )
        for name in laws
    }


def _law(law: str, guard: Any, task: Task) -> Policies:
    if not task.own_law:
        raise UserError(f"{LAW}{law} needs a vehicle. Name a vehicle file or a highway run first.")
    return resolve_name(task.own_law)(law, guard, task)


def _open(name: str) -> Contender:
    if name.startswith(LAW):
        return Contender()  # until the guard is known
    if "://" in name and name.partition("://")[0].isalpha():
        service = Service(name)
        return Contender(service.team, next(iter(service.contracts), None), can_fork=False)
    path = Path(name).expanduser()
    if path.is_dir():
        files = RunFolder(path).controllers()
        controllers = [open_controller(file) for file in files] if files else _open_c(path)
        if not controllers:
            raise UserError(
                f"{name} has no controller file. Finish the run, or run cacc.export on it."
            )
        return _of_controllers(controllers)
    if path.is_file():
        return _of_controllers([open_controller(path)])
    kind, colon, inner = name.partition(":")
    if colon and inner and (learned := _open(inner)).team:
        team = partial(_hybrid, kind, learned.team)
        return Contender(team, learned.contract, (kind, learned.team), can_fork=learned.can_fork)
    if len(path.parts) > 1 or path.suffix:
        raise UserError(f"{name} does not exist. Check the path.")
    return Contender()


def _of_controllers(controllers: list[Any]) -> Contender:
    if controllers[0].contract.is_guard_alone:
        return Contender(guard=controllers[0])
    files = controllers if isinstance(controllers[0], Controller) else ()
    return Contender(partial(team_of, controllers), controllers[0].contract, files=files)


def _open_c(folder: Path) -> list[Any]:
    """Its C, compiled as it now stands: one controller, or one for each follower."""
    with unusable(folder):
        found = [open_c(folder, name) for name in names_in(folder)]
    if found[1:] and not all(one.contract.follower for one in found):
        raise UserError(f"{folder} holds the C of several controllers. Give each a folder.")
    return sorted(found, key=lambda one: one.contract.follower or 0)


def _hybrid(kind: str, learned: PoliciesFor, task: Task) -> Policies:
    hybrids = task.hybrids()
    if kind not in hybrids:
        raise UserError(f"This task has no hybrid {kind}. {suggest(kind, hybrids)}")
    return hybrids[kind](learned(task))
