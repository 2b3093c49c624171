"""Released import paths that have moved. Each still imports, through the one table here."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# A released module, and where its names are now. All are below `cacc`.
MOVED = {
    "agents.actors": "agents.parts.actors",
    "agents.algorithm": "agents.lightning.algorithm legacy.agents",
    "agents.arithmetic": "agents.lightning.arithmetic",
    "agents.backprop": "agents.off_policy.passes legacy.agents",
    "agents.base": "agents.off_policy.base legacy.agents",
    "agents.checkpoint": "agents.parts.checkpoint",
    "agents.compiled": "agents.compiled.update",
    "agents.controllers": "agents.parts.controllers",
    "agents.exploration": "agents.parts.exploration",
    "agents.finite_horizon": "agents.fh_ddpg_ss agents.finite_horizon.stages",
    "agents.hooks": "agents.lightning.module",
    "agents.induction_plan": "agents.finite_horizon.plan",
    "agents.kernel": "agents.compiled.kernel",
    "agents.learner": "agents.td3 agents.off_policy.actor_critic",
    "agents.lightning.algorithm": "legacy.agents",
    "agents.lightning.hooks": "agents.lightning.module",
    "agents.module": "agents.lightning.module",
    "agents.networks": "agents.parts.networks legacy.agents",
    "agents.optimizers": "agents.parts.optimizers",
    "agents.replay": "agents.off_policy.replay",
    "agents.soap": "agents.parts.soap",
    "agents.stationary": "agents.off_policy.agent legacy.agents",
    "agents.sweep_space": "agents.finite_horizon.space",
    "agents.warm_start": "agents.lightning.warm_start",
    "assignments": "config.assignments",
    "baselines.absolute": "tasks.delay.baselines",
    "baselines.blend": "tasks.track.blend",
    "baselines.cruise": "tasks.highway.baselines.laws",
    "baselines.hcfs": "tasks.platoon.hcfs",
    "baselines.mpc": "tasks.highway.baselines.mpc",
    "baselines.steering": "tasks.path.baselines",
    "cli": "support.cli",
    "config": "config.loading",
    "data.binary_tables": "data.formats.excel data.formats.parquet",
    "data.circuit_file": "data.centre_lines",
    "data.delimited": "data.formats.delimited",
    "data.event_file": "data.formats.ngsim_events legacy.readers",
    "data.formats.can": "data.formats.dbc",
    "data.formats.centre_lines": "data.centre_lines",
    "data.formats.ngsim_events": "legacy.readers",
    "data.read": "data.opening",
    "env.policy": "",
    "env.task": "",
    "errors": "support.errors",
    "evaluation.cut_out": "tasks.traction.cut_out",
    "evaluation.findings": "",
    "evaluation.road": "",
    "evaluation.road.checks": "tasks.highway.checks.evidence",
    "evaluation.road.drive": "tasks.highway.checks.drive",
    "evaluation.road.figures": "tasks.highway.checks.figures",
    "evaluation.road.stability": "tasks.highway.checks.stability",
    "evaluation.road.suite": "tasks.highway.checks.suite",
    "evaluation.road.sumo": "tasks.highway.checks.sumo",
    "evaluation.road.verdicts": "tasks.highway.checks.verdicts",
    "files": "support.files",
    "gym": "env.to_gymnasium",
    "identification.stretches": "legacy.readers",
    "manoeuvres": "tasks.highway.scenarios.manoeuvres",
    "policy": "env.policy",
    "registry": "config.registry",
    "run_folder": "config.run_folder",
    "schema": "config.schema",
    "sim.circuits": "tasks.track.circuits",
    "sim.following": "tasks.highway.following sim.constants",
    "sim.guard": "tasks.highway.guard",
    "sim.racing": "tasks.track.racing",
    "sim.ramps": "tasks.highway.ideal.ramps",
    "sim.wheels": "tasks.traction.wheels sim.constants",
    "tasks.base": "env.task env.dynamics env.episodes env.classical env.learning",
    "tasks.delay": "tasks.delay.env",
    "tasks.highway": "tasks.highway.env tasks.highway.settings",
    "tasks.highway.baselines": "tasks.highway.baselines.teams",
    "tasks.highway.cabs": "tasks.highway.adapter tasks.highway.ideal.adapter",
    "tasks.highway.cars": "tasks.highway.plant.vehicle",
    "tasks.highway.checks.advice": "legacy.highway_checks tasks.highway.checks.manoeuvres",
    "tasks.highway.checks.evidence": "legacy.highway_checks tasks.highway.checks.recordings",
    "tasks.highway.checks.figures": "legacy.highway_checks tasks.highway.checks.facts "
    "tasks.highway.checks.manoeuvres tasks.highway.checks.map tasks.highway.checks.string",
    "tasks.highway.checks.pilots": "tasks.highway.checks.sumo_bridge",
    "tasks.highway.checks.plant": "evaluation.fmu_trials",
    "tasks.highway.checks.stability": "tasks.highway.checks.map tasks.highway.checks.string "
    "legacy.highway_checks",
    "tasks.highway.checks.suite": "legacy.highway_checks tasks.highway.checks.demands",
    "tasks.highway.checks.verdicts": "legacy.highway_checks",
    "tasks.highway.env": "tasks.highway.privileged",
    "tasks.highway.features": "tasks.highway.ideal.features",
    "tasks.highway.following": "safety.plausible",
    "tasks.highway.guard": "tasks.highway.ideal.guard legacy.pilot",
    "tasks.highway.laws": "tasks.highway.baselines.laws",
    "tasks.highway.least_gap": "tasks.highway.ideal.guard",
    "tasks.highway.manoeuvres": "tasks.highway.scenarios.manoeuvres",
    "tasks.highway.mpc": "tasks.highway.baselines.mpc",
    "tasks.highway.pilot": "",
    "tasks.highway.pilot.comfort": "tasks.highway.controller.comfort "
    "tasks.highway.controller.constants legacy.pilot",
    "tasks.highway.pilot.estimator": "legacy.estimator",
    "tasks.highway.pilot.law": "tasks.highway.controller.residual "
    "tasks.highway.controller.constants legacy.pilot",
    "tasks.highway.pilot.layout": "legacy.layout",
    "tasks.highway.pilot.pilot": "legacy.pilot safety.plausible",
    "tasks.highway.pilot.screening": "legacy.screening",
    "tasks.highway.radio_replay": "tasks.highway.plant.radio",
    "tasks.highway.ramps": "tasks.highway.ideal.ramps",
    "tasks.highway.scripts": "tasks.highway.scenarios.scenario tasks.highway.scenarios.mix",
    "tasks.highway.sensors": "legacy.pilot",
    "tasks.highway.stage": "tasks.highway.scenarios.batch",
    "tasks.highway.stopping": "tasks.highway.ideal.stopping",
    "tasks.highway_baselines": "tasks.highway.baselines.teams",
    "tasks.highway_features": "tasks.highway.ideal.features",
    "tasks.highway_reward": "tasks.highway.reward",
    "tasks.highway_scripts": "tasks.highway.scripts",
    "tasks.highway_stage": "tasks.highway.scenarios.batch",
    "tasks.mirror": "env.mirror",
    "tasks.path": "tasks.path.env",
    "tasks.platoon": "tasks.platoon.env",
    "tasks.problem": "env.problem",
    "tasks.settings": "tasks.delay.settings tasks.highway.settings tasks.path.settings "
    "tasks.platoon.settings tasks.track.settings tasks.traction.settings",
    "tasks.settings.delay": "tasks.delay.settings",
    "tasks.settings.highway": "tasks.highway.settings",
    "tasks.settings.path": "tasks.path.settings",
    "tasks.settings.platoon": "tasks.platoon.settings",
    "tasks.settings.track": "tasks.track.settings",
    "tasks.settings.traction": "tasks.traction.settings",
    "tasks.track": "tasks.track.env",
    "tasks.track_features": "tasks.track.features",
    "tasks.track_report": "tasks.track.report",
    "tasks.track_traffic": "tasks.track.traffic",
    "tasks.traction": "tasks.traction.env",
    "tasks.traction_features": "tasks.traction.features",
    "tasks.traction_reward": "tasks.traction.reward",
    "training.callbacks": "agents.module agents.parts.actors",
    "training.checkpoint": "agents.checkpoint",
    "training.controllers": "agents.controllers",
    "training.loop": "agents.arithmetic",
    "training.request": "config.request",
    "tuning.trials": "tuning.coordinator",
    "yaml_file": "config.yaml_file",
}

# A released name, and what it is called now in the modules that the first table gives.
RENAMED = {
    "Corrected": "ResidualPolicy",
    "Hearing": "EvaluationContext",
    "Learner": "TD3Learner",
    "Pilots": "SumoBridge",
    "Remembering": "RecurrentPolicy",
    "Script": "Scenario",
    "Stage": "ScenarioBatch",
    "Stateful": "Adapter",
    "Stateless": "IdealAdapter",
    "StationaryAgent": "OffPolicyAgent",
    "Team": "Policies",
    "TeamFor": "PoliciesFor",
    "Trainable": "AgentModule",
    "piloted_baselines": "controller_baselines",
    "pull": "grade_accel",
    "training_scripts": "training_mix",
}


class MovedFinder:
    """Stands first in `sys.meta_path`, and answers for the table's rows alone."""

    def find_spec(self, name: str, path: Sequence[str] | None, _: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "cacc" or old not in MOVED:
            return None
        homes = [f"cacc.{home}" for home in MOVED[old].split()]
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin:  # a folder with only stale bytecode in it has no origin
            spec.loader = _Forwarding(homes, spec.loader)
            return spec
        if f"{name}.env" in homes:  # a task whose folder has been deleted
            return None
        is_package = any(other.startswith(f"{old}.") for other in MOVED)
        return ModuleSpec(name, _Forwarding(homes, None), is_package=is_package)


class _Forwarding(Loader):
    """Loads what is still at the old path, if anything, and looks other names up on demand."""

    def __init__(self, homes: list[str], remaining: Any) -> None:
        self._homes, self._remaining = homes, remaining

    def exec_module(self, module: ModuleType) -> None:
        if self._remaining:
            self._remaining.exec_module(module)
        elif len(self._homes) == 1:  # the very same module, so that patching it works too
            home = sys.modules[module.__name__] = import_module(self._homes[0])
            vars(home).setdefault("__getattr__", partial(_look_up, home, []))
            return
        vars(module)["__getattr__"] = partial(_look_up, module, self._homes)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._remaining, name)


def _look_up(module: ModuleType, homes: list[str], name: str) -> Any:
    if name == "__all__":
        names = [one for home in (module, *_modules(homes)) for one in vars(home) if one[0] != "_"]
        return names + [old for old, new in RENAMED.items() if new in names]
    # `from package import submodule` asks here first, and must not load the other homes.
    is_submodule = f"{module.__name__.removeprefix('cacc.')}.{name}" in MOVED or (
        PathFinder.find_spec(name, vars(module).get("__path__", []))
    )
    if not (name.startswith("__") or is_submodule):
        for home in _modules(homes):
            if hasattr(home, name):
                return getattr(home, name)
        for home in (module, *_modules(homes)):
            if RENAMED.get(name) in vars(home):
                return vars(home)[RENAMED[name]]
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _modules(homes: list[str]) -> list[ModuleType]:
    found = []
    for home in homes:
        try:
            found.append(import_module(home))
        except ModuleNotFoundError as error:
            if not home.startswith(f"{error.name}."):
                raise
    return found
