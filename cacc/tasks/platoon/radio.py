"""What each follower hears of the vehicles ahead: late, and held while messages are lost.

A message is a vehicle's acceleration and command. The senders [env, vehicle, 2] are two vehicles
ahead of the first follower, and then the followers. Behind a real leader, both of those are it.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from cacc.env.dynamics import Dynamics, State
from cacc.tasks.platoon.settings import PlatoonSettings

AHEAD = 2  # senders that are not followers
LINKS = 2  # the most that a follower has; all are drawn, so that every topology loses the same


class Radio:
    def __init__(self, settings: PlatoonSettings) -> None:
        self.latency, self.loss = settings.periods(settings.radio.latency_s), settings.radio.loss
        self.links = len(settings.heard)
        places = torch.arange(settings.followers)
        further = places if settings.topology == "two-predecessors" else 0 * places
        self.sources = torch.stack([places + 1, further], -1)[:, : self.links]  # [follower, link]
        self._listed = self.sources.tolist()

    def first(self, task: Dynamics, ahead: Sequence[Tensor], sample: Tensor, step: Tensor) -> State:
        """The radio `step` steps into an episode, behind two vehicles' messages [sample, 2].

        Nothing was sent before the episode began, and no follower has sent anything.
        """

        def sent(age: Tensor) -> Tensor:
            samples = (sample[:, None] - age).clamp(0, len(ahead[0]) - 1)
            rows = torch.stack([one[samples] for one in ahead], 2)
            rows = rows * (age <= step[:, None])[..., None, None]
            return torch.nn.functional.pad(rows, (0, 0, 0, len(self.sources)))

        state = {}
        if self.latency:
            state["under_way"] = sent(torch.arange(self.latency, 0, -1).expand(task.envs, -1))
        if self.loss:
            odds = math.log(self.loss) if self.loss < 1 else -1e-9
            missed = ((1 - task.chance(LINKS)).log() / odds).clamp(max=1e9).long()
            held = sent(self.latency + 1 + missed)  # [env, link, vehicle, 2]
            state["held"] = held[:, torch.arange(self.links), self.sources]
        return state

    def after(self, state: State, heard: Tensor, sent: Tensor | None) -> State:
        """The radio after a step in which `heard` was heard, and the senders gave `sent`."""
        later = {"held": heard.unflatten(-1, (self.links, 2))} if self.loss else {}
        if sent is not None:
            later["under_way"] = torch.cat([state["under_way"][:, 1:], sent.unsqueeze(1)], 1)
        return later

    def receive(self, task: Dynamics, radio: State, now: Tensor) -> tuple[Tensor, State]:
        """What is heard [env, follower, ·] while the senders are `now`, and the state to keep."""
        kept = {"under_way": radio["under_way"]} if self.latency else {}
        heard = (kept["under_way"][:, 0] if self.latency else now)[:, self.sources]
        if self.loss:
            lost = task.chance(len(self.sources), LINKS) < self.loss
            heard, kept["lost"] = (
                radio["held"].where(lost[..., : self.links, None], heard),
                lost.float(),
            )
        return heard.flatten(2), kept

    def hear_commands(
        self, state: State, view: Tensor, first: int, follower: int, commands: list[Tensor]
    ) -> Tensor:
        """With no latency, a view gets the commands of the same step, from column `first` on."""
        for link, source in enumerate(self._listed[follower]):
            if source >= AHEAD and not self.latency:
                at, command = first + 2 * link + 1, commands[source - AHEAD]
                if self.loss:
                    command = view[:, at, None].where(
                        state["lost"][:, follower, link, None] > 0, command
                    )
                view = torch.cat([view[:, :at], command, view[:, at + 1 :]], -1)
        return view
