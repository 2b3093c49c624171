"""What a task measures and draws, beyond its return."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any, ClassVar

import torch
from torch import Tensor

from cacc.env.dynamics import Dynamics
from cacc.env.episodes import Closeup, Curves, Episodes, Plan


class Reporting(Dynamics):
    error_signals: ClassVar[tuple[str, ...]] = ()  # observations that should stay near zero
    recorded_state: tuple[str, ...] = ()  # keys of the state that a rollout keeps
    checked_by_fit = False  # `fit` ends with `examine`, as `evaluate` always does
    # What `examine` calls, as `module:function`. It is named, since checks build on their task.
    checks_hook: ClassVar[str | None] = None
    # The other episodes for which its checks tune the baselines again, likewise named: a mapping
    # from a label to a function of the task.
    variations: ClassVar[str | None] = None
    takes_plant: ClassVar[bool] = False  # its checks can drive the FMU that `plant=` names
    shadow_run: ClassVar[str | None] = None  # what `shadow=` calls, named as `checks_hook` is
    route_run: ClassVar[str | None] = None  # and `route=`
    torcs_race: ClassVar[str | None] = None  # and what `torcs.track=` calls
    guard_export: ClassVar[str | None] = None  # and `part=guard`
    own_law: ClassVar[str | None] = None  # and `law:MODULE:NAME`

    def notes(self) -> list[str]:
        """What a user should know of these settings before training."""
        return []

    def warnings(self) -> list[str]:
        """What is likely to be a mistake in them, and how to mend it."""
        return []

    def probes(self) -> Mapping[str, Any]:
        """Scripted episodes that are judged beside the test episodes, by title."""
        return {}

    def examine(self, hearing: Any) -> Any:
        """The `Findings` of any checks that need more than a rollout, for `evaluate`."""
        return resolve_name(self.checks_hook)(self, hearing) if self.checks_hook else None

    def measures(self, episodes: Episodes) -> dict[str, float]:
        """Figures beside the return, for the curves and the tables. A name ends in its unit."""
        return {}

    def plotted(self, episodes: Episodes) -> Curves:
        """What a report draws over time."""
        signals = [*self.observation_signals, *self.action_signals]
        values = torch.cat([episodes.observation, episodes.action], -1).unbind(-1)
        return {signal.label: curve for signal, curve in zip(signals, values, strict=True)}

    def leader_curves(self, episodes: Episodes) -> dict[str, Tensor]:
        """The leader's own curves [episode, step], to draw beside those with the same label."""
        return {}

    def histograms(self, episodes: Episodes) -> dict[str, Tensor]:
        """The values [episode, step, follower] whose spread a report draws, by axis label."""
        return {}

    def closeups(self, episodes: Episodes) -> list[Closeup]:
        return []

    def plan(self, episodes: Episodes, index: int) -> Plan | None:
        return None
