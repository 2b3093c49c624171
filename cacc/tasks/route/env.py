"""A truck chooses its acceleration from the grades ahead, within a band about its set speed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import torch
from tensordict import TensorDict
from torch import Tensor, nn

from cacc.config.schema import DataSettings
from cacc.data.route import Route, generated_routes
from cacc.data.split import Split
from cacc.env.dynamics import State
from cacc.env.episodes import Curves, Episodes
from cacc.env.policy import Policies, Policy
from cacc.env.task import Task
from cacc.sim.energy import KMH, Truck, within_band
from cacc.sim.trips import AHEAD_M, SET_SPEED_SHARES, Place, Road, Trip, at_trip_time, cruising
from cacc.tasks.route.optimum import optimal_speeds
from cacc.tasks.route.settings import RouteSettings
from cacc_serve.contract import Signal

SPEED, SET_SPEED, MASS, GRADE = range(4)
GENERATED = {
    "train": (256, 40_000),
    "validation": (16, 15_000),
    "test": (8, 25_000),
}  # routes, metres
USUAL_SHARE = 0.3  # of the training episodes, which have the settings' own mass and set speed
COST_UNIT_J = 1e5
LEARNED_ACCEL, MOST_ACCEL = 0.5, 3.0  # m/s²


class LookAhead(Task):
    """While learning, the band is part of the plant. A controller file has it built in."""

    settings: RouteSettings
    settings_type, fusible, open_ended = RouteSettings, True, True
    default_baselines = model_based = ("coast", "hold", "dp")
    recorded_state = ("speed",)
    checks_hook, checked_by_fit = "cacc.tasks.route.report:fuel_report", True

    def __init__(
        self, settings: Any, envs: int, leaders: Any = None, *, learning: bool = False
    ) -> None:
        """`leaders` are the routes."""
        self.road = Road(leaders or generated_routes(*GENERATED["test"], seed=2))
        if not learning:  # long enough for any truck that keeps moving
            longest_m = max(one.length_m for one in self.road.routes)
            settings = replace(settings, horizon=int(longest_m / settings.period_s) + 2)
        super().__init__(settings, envs, leaders, learning=learning)

    @classmethod
    def read_data(cls, settings: Any, data: DataSettings, *, test_only: bool = False) -> Split:
        """Validation is always on generated hills, as is any part that `data` does not name."""
        from cacc.data.route_files import read_routes  # pandas takes a while

        notes = ["The test routes are generated. Set data.test to yours."] * (not data.test)
        train, validation, test = [
            read_routes(source, data, notes) if source else generated_routes(*size, seed)
            for seed, (part, size) in enumerate(GENERATED.items())
            for source in [getattr(data, part, None) if part == "test" or not test_only else None]
        ]
        return Split(train, validation, test, notes)

    @classmethod
    def on(cls, settings: Any, data: DataSettings, part: Sequence[Route], envs: int | None) -> Self:
        return cls(settings, envs or len(part), part, learning=envs is not None)

    def signals(self) -> tuple[Sequence[Signal], Sequence[Signal]]:
        s = self.settings
        speeds, masses = [*s.set_speed_range, s.set_speed_kmh], [*s.mass_range, s.energy.mass_t]
        observation = [
            Signal("speed", "m/s", 0.0, (max(speeds) + s.above_kmh + 1) * KMH),
            Signal("set_speed", "m/s", min(speeds) * KMH, (max(speeds) + 0.1) * KMH),
            Signal("mass", "kg", 1e3 * min(masses), 1e3 * max(masses) + 1),
            *(Signal(f"grade_{near}_{far}", "", -0.1, 0.1) for near, far in pairwise(AHEAD_M)),
        ]
        return observation, [Signal("command", "m/s^2", -MOST_ACCEL, MOST_ACCEL)]

    def start(self) -> State:
        s, count = self.settings, len(self.road.routes)
        own = torch.tensor([s.set_speed_kmh * KMH, 1e3 * s.energy.mass_t]).repeat(self.envs, 1)
        if not self.learning:
            return self._state(self.road.start(torch.arange(self.envs) % count), own[:, 0], own)
        low, high = torch.tensor(
            [(one.low, one.high) for one in self.observation_signals[1:GRADE]]
        ).T
        own = own.where(self.chance(1) < USUAL_SHARE, self.between(low, high, 2))
        place = self.road.start((count * self.chance()).long(), 0.8 * self.chance())
        return self._state(place, own[:, 0] + KMH * self.between(-s.below_kmh, s.above_kmh), own)

    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        s, road, seen = self.settings, self.road, state["observation"][:, 0]
        place, speed = Place(*(state[key] for key in Place._fields)), state["speed"]
        truck, asked = Truck(s.energy, seen[:, MASS]), action[:, 0]
        set_speed, step_s = seen[:, SET_SPEED], s.period_s
        if self.learning:
            # A step is then a fixed distance, or driving slowly would pay by meeting fewer hills.
            asked, step_s = in_the_band(s, seen, asked), step_s * set_speed / speed.clamp(min=8.0)
        later = road.next_speed(truck, place, speed, asked[:, 0], step_s)
        mean = (speed + later) / 2
        moved_m = (speed if self.learning else mean) * step_s
        demand = truck.demand(mean, (later - speed) / step_s, road.grade(place, moved_m))
        cost = truck.loss(mean, set_speed, demand) * step_s / COST_UNIT_J
        place = road.moved(place, moved_m.detach())
        arrived = (place.cell >= place.last) & (not self.learning)
        return self._state(place, later, seen[:, SET_SPEED:GRADE]), -cost.unsqueeze(-1), arrived

    def features(self) -> tuple[nn.Module, Sequence[Signal]]:
        grades = [replace(one, low=-0.03, high=0.03) for one in self.observation_signals[GRADE:]]
        return _SpeedError(), [
            Signal("speed_error", "m/s", -1.5, 1.5),
            *self.observation_signals[1:GRADE],
            *grades,
        ]

    def learned_actions(self) -> Sequence[Signal]:
        return [Signal("command", "m/s^2", -LEARNED_ACCEL, LEARNED_ACCEL)]

    def limited(self, policy: nn.Module) -> nn.Module:
        return _InTheBand(policy, self.settings)

    def baselines(self) -> dict[str, Callable[[], Policies]]:
        return {
            "coast": lambda: [self._cruise_control(self.settings.above_kmh)],
            "hold": lambda: [self._cruise_control(0)],
            "dp": lambda: [self._optimum()],
        }

    def trips(self, episodes: Episodes) -> list[Trip]:
        speeds = torch.cat([episodes.observation[:, :1, 0, SPEED], episodes.state["speed"]], 1)
        return [
            Trip(self._truck, route, speed[: steps + 1].double().numpy(), self.settings.period_s)
            for route, speed, steps in zip(
                self.road.routes, speeds, episodes.running.sum(1), strict=False
            )
        ]

    def measures(self, episodes: Episodes) -> dict[str, float]:
        """The savings are against cruise controls whose set speeds give the same trip times."""
        trips = self.trips(episodes)
        litres, length_m = sum(one.litres for one in trips), sum(one.length_m for one in trips)
        theirs = [
            sum(
                at_trip_time(ours.time_s, each, [one.litres for one in each])
                for ours, each in zip(trips, kind, strict=False)
            )
            for kind in self._cruise_trips
        ]
        saved = [100 * (1 - litres / one) if one > 0 else 0.0 for one in theirs]
        return {
            "fuel_saved_percent": saved[0],
            "saved_against_hold_percent": saved[1],
            "litres_per_100_km": 1e5 * litres / length_m,
            "braking_kwh": sum(one.braking_kwh for one in trips),
            "trip_time_s": sum(one.time_s for one in trips),
        }

    def plotted(self, episodes: Episodes) -> Curves:
        seen = episodes.observation
        return {"grade (%)": 100 * seen[..., GRADE], "speed (km/h)": seen[..., SPEED] / KMH}

    @property
    def _truck(self) -> Truck:
        return Truck(self.settings.energy, 1e3 * self.settings.energy.mass_t)

    @cached_property
    def _cruise_trips(self) -> list[list[list[Trip]]]:
        """By whether it coasts or holds, by route, and by set speed."""
        s, routes = self.settings, self.road.routes
        top = (s.set_speed_kmh + s.above_kmh) * KMH
        set_speed = (s.set_speed_kmh * KMH * SET_SPEED_SHARES).expand(2, len(routes), -1)
        tops = torch.stack([set_speed[0].clamp(min=top), set_speed[1]])
        law = self.road.cruise_control(self._truck, set_speed, tops, s.period_s)
        route = torch.arange(len(routes))[:, None].expand_as(set_speed)
        return [
            [
                [Trip(self._truck, route, one, s.period_s) for one in each]
                for route, each in zip(routes, kind, strict=True)
            ]
            for kind in self.road.drive(self._truck, route, set_speed, law, s.period_s)
        ]

    def _cruise_control(self, above_kmh: float) -> Policy:
        def law(seen: Tensor, _: Tensor) -> Tensor:
            speed, set_speed, _, grade = seen[:, : GRADE + 1].split(1, -1)
            top, coasting = set_speed + above_kmh * KMH, self._truck.coasting(speed, grade)
            return cruising(speed, set_speed, top, coasting, self.settings.period_s)

        return law

    def _optimum(self) -> Policy:
        plan = torch.from_numpy(optimal_speeds(self.settings, self.road, self._truck)).float()

        def follow(seen: Tensor, step: Tensor) -> Tensor:
            wanted = plan[
                torch.arange(len(seen)) % len(plan), (step + 1).clamp(max=plan.shape[1] - 1)
            ]
            return (wanted - seen[:, SPEED]).unsqueeze(-1) / self.settings.period_s

        return follow

    def _state(self, place: Place, speed: Tensor, own: Tensor) -> State:
        observation = torch.cat([speed.unsqueeze(-1), own, self.road.grades(place)], -1)
        return {"observation": observation.unsqueeze(1), "speed": speed, **place._asdict()}


def in_the_band(s: RouteSettings, seen: Tensor, asked: Tensor) -> Tensor:
    speed, set_speed, mass, grade = seen[:, : GRADE + 1].split(1, -1)
    coasting = Truck(s.energy, mass.clamp(min=1e3)).coasting(speed.clamp(min=1.0), grade)
    band = set_speed - s.below_kmh * KMH, set_speed + s.above_kmh * KMH
    return within_band(asked, speed, *band, coasting, s.period_s).clamp(-MOST_ACCEL, MOST_ACCEL)


class _SpeedError(nn.Module):
    def forward(self, seen: Tensor) -> Tensor:
        error = seen[..., :SET_SPEED] - seen[..., SET_SPEED:MASS]
        return torch.cat([error.clamp(min=-4.0), seen[..., SET_SPEED:]], -1)


class _InTheBand(nn.Module):
    def __init__(self, policy: Any, settings: RouteSettings) -> None:
        super().__init__()
        self.policy, self.settings = policy, settings

    def forward(self, observation: Tensor, step: Tensor | None = None) -> Tensor:
        asked = self.policy(observation)
        return in_the_band(self.settings, observation, asked.where(asked == asked, 0.0))  # no NaN
