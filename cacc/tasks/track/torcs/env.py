"""TORCS as a task, in which DDPG learns as it does in the paper."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch
from tensordict import TensorDict
from torch import Tensor

from cacc.config.schema import DataSettings, TorcsSettings
from cacc.env.dynamics import State
from cacc.env.episodes import Episodes
from cacc.support.errors import UserError
from cacc.tasks.track.racing import OPPONENTS, SPEED
from cacc.tasks.track.settings import TrackSettings
from cacc.tasks.track.task import Racing
from cacc.tasks.track.torcs import car
from cacc.tasks.track.torcs.recovery import has_departed
from cacc.tasks.track.torcs.session import Session, starts_program

SLOW_SPEED, SLOW_S = 1.4, 10.0  # a car that is this slow so long after the start has failed


@dataclass
class TorcsTaskSettings(TrackSettings):
    name: str = "cacc.tasks.track.torcs.env:Torcs"
    tracks: list[str] = field(default_factory=lambda: ["g-track-1"])
    """The tracks of TORCS, which the envs share out."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.tracks:
            raise UserError("task.tracks is empty. Name a track of TORCS, as in [g-track-1].")
        for track in self.tracks:
            TorcsSettings(track)


class Torcs(Racing):
    """Each env is a TORCS of its own. An episode begins at the start, and ends off the road."""

    settings: TorcsTaskSettings
    settings_type = TorcsTaskSettings
    recorded_state = ("distance", "departed")

    @classmethod
    def on(cls, settings: Any, data: DataSettings, part: Sequence[Any], envs: int | None) -> Self:
        stints = replace(settings, horizon=settings.stint_steps)
        return cls(stints, envs or len(settings.tracks), learning=envs is not None)

    def prepare(self) -> None:
        super().prepare()
        self._sessions: dict[int, Session] = {}

    def start(self) -> State:
        """The specs are declared from this, before any program is started."""
        return (
            self._state()
            if self._sessions
            else self._of([[0.0] * (OPPONENTS.stop + 2)] * self.envs)
        )

    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        for session, command in zip(self._sessions.values(), action[:, 0].tolist(), strict=True):
            if any(map(has_departed, session.hold(*command))):
                session.close()
        new, s = self._state(), self.settings
        slow = (new["observation"][:, 0, SPEED] < SLOW_SPEED) & (
            state["step"] * s.period_s > SLOW_S
        )
        over = torch.tensor([one.over for one in self._sessions.values()])
        ended = over | slow
        if not self.learning and (ended | (state["step"] + 1 >= s.horizon)).all():
            self.close()  # its ports are free until the next validation
        return new, self.earned(new["observation"]), ended

    def restore(self, snapshot: Any, state: TensorDict) -> TensorDict:
        """TORCS cannot be saved, so a resumed run starts new episodes."""
        return self.reset()

    def measures(self, episodes: Episodes) -> dict[str, float]:
        last = {key: episodes.last(one) for key, one in episodes.state.items()}
        return {
            "departures": float(last["departed"].sum()),
            "distance_m": float(last["distance"].mean()),
        }

    def close(self, **_: Any) -> None:
        for session in self._sessions.values():
            session.close()

    def _reset(self, tensordict: TensorDict | None = None, **options: Any) -> TensorDict:
        asked, tracks = (
            None if tensordict is None else tensordict.get("_reset"),
            self.settings.tracks,
        )
        if not starts_program(TorcsSettings()):
            raise UserError("Each env starts a TORCS of its own. Set CACC_TORCS to the program.")
        for env in range(self.envs):
            if asked is None or asked[env]:
                if env in self._sessions:
                    self._sessions[env].close()
                turn = int(self.chance(1)[env] * len(tracks)) if self.learning else env
                self._sessions[env] = Session(self.settings, TorcsSettings(tracks[turn]))
        return super()._reset(tensordict, **options)

    def _state(self) -> State:
        readings = [one.readings for one in self._sessions.values()]
        return self._of(
            [[*car.observation(one), *one["distRaced"], has_departed(one)] for one in readings]
        )

    @staticmethod
    def _of(rows: list[list[float]]) -> State:
        seen, distance, departed = torch.tensor(rows).tensor_split([-2, -1], 1)
        return {"observation": seen.unsqueeze(1), "distance": distance, "departed": departed.bool()}
