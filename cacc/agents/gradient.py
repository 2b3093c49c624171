"""Policy gradients that are exact: backpropagation through the task's own steps."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from tensordict import TensorDict
from torch import Tensor, nn

from cacc.agents.lightning.algorithm import building
from cacc.agents.lightning.module import AgentModule, Diverged
from cacc.agents.parts.actors import GradientActor, Scale, saturated_share
from cacc.agents.parts.soap import Soap
from cacc.config.assignments import Settings
from cacc.config.schema import RunSettings
from cacc.env.dynamics import State, bounds
from cacc.env.episodes import Episodes
from cacc.env.policy import RecurrentPolicy
from cacc.env.problem import Problem
from cacc.fusion import fuse
from cacc.support.errors import UserError
from cacc.support.workers import usable_threads

TRIAL_STEPS = 30  # enough for a command to pass through any usual delay


class Gradient(AgentModule):
    """Learns from the exact gradient of a task that is written in torch, with no critic.

    A round is one update, on a fresh episode in each env.
    """

    preset = kind = "gradient"
    networks = ("actor",)
    defaults: ClassVar[dict[str, Any]] = {
        "agent": {"actor": {"layers": [32, 32], "lr": 0.01}, "final_lr_share": 0},
        "train": {"steps": 3_000_000, "envs": 128, "validate_every_steps": 300_000},
    }

    def __init__(self, task: Any, settings: Settings | RunSettings = None) -> None:
        with building(self, task, settings) as (resolved, problem, device):
            super().__init__(resolved, problem, device)
            self._prepare(resolved, problem)

    def _prepare(self, settings: RunSettings, problem: Problem) -> None:
        self.actors = self.blank_actors()
        self.task = task = problem.training(settings.train.envs, settings.seed)
        task.differentiated, horizon = True, task.settings.horizon
        self.policies = nn.ModuleList(GradientActor(settings, task) for _ in self.actors)
        self.optimizer = Soap(self.policies.parameters())
        self.rollout_steps = min(settings.gradient.rollout_steps or horizon, horizon)
        self.rounds = math.ceil(settings.train.steps / self.steps_after(1))
        self.loss = self._gradient_norm = 0.0
        self._costs = torch.zeros(())
        self._refuse_what_cannot_work()

    def next_round(self) -> State:
        return self.task.start()

    def learn(self, batch: State) -> None:
        loss = self.episode_loss(batch, self.rollout_steps)
        gradients = torch.autograd.grad(loss, list(self.policies.parameters()))
        self.loss, norm = float(loss.detach()), float(nn.utils.get_total_norm(gradients))
        if not math.isfinite(self.loss + norm):
            raise Diverged(f"the loss reached {self.loss:.3g}, and its gradient {norm:.3g}")
        actor, self._gradient_norm = self.settings.agent.actor, norm
        limit = min(self.settings.gradient.max_norm, actor.max_grad_norm or math.inf)
        share = min(limit / (norm + 1e-12), 1)
        self.optimizer.step(
            [one * share for one in gradients], actor.lr * self.lr_share(), actor.weight_decay
        )
        self.env_steps = self.steps_after(self.rounds_done + 1)

    @torch.enable_grad()
    def episode_loss(self, state: State, steps: int) -> Tensor:
        task, floor = self.task, self.settings.gradient.cost_floor
        states = self._played(state, steps)
        costs = torch.stack([one["cost"] for one in states])
        cost, self._costs = costs.mean(0) + task.episode_cost(states), costs.detach()
        # Under a logarithm, an emergency does not drown out calm driving.
        return cost.mean() if floor is None else (floor + cost.relu()).log().mean()

    def _played(self, state: State, steps: int) -> list[State]:
        """The state after each step, with that step's cost."""
        task, size = self.task, self.settings.gradient.memory
        actors = [RecurrentPolicy(one, size) if size else one for one in self.policies]
        team = [task.in_training(one) for one in actors] * (task.followers // len(actors))
        limits = bounds(task.action_signals)
        memories: dict[str, Any] = {f"memory_{at}": one for at, one in enumerate(actors) if size}

        def closed_loop(old: State) -> State:
            for name, actor in memories.items():
                actor.state = old[name].flatten(0, 1)
            now = task.decide(TensorDict(old, task.batch_size), team)
            new, reward, ended = task.advance(now, now["action"].clamp(*limits))
            new |= {name: one.state.view_as(old[name]) for name, one in memories.items()}
            cost = -reward.mean(-1).where(old["running"], 0.0)
            return new | {"cost": cost, "running": old["running"] & ~ended, "step": old["step"] + 1}

        step = torch.zeros(task.envs, dtype=torch.int64)
        blank = torch.zeros(task.envs, task.followers // len(actors), size)
        state = state | {"step": step, "running": step == 0} | dict.fromkeys(memories, blank)
        kept = "cost", *task.recorded_state
        if task.fusible and "_fused" not in vars(self):
            self._fused = fuse(closed_loop, state, self.policies.parameters(), kept)
        if not (task.fusible and self._fused):
            return [state := closed_loop(state) for _ in range(steps)]
        found = self._fused.repeat(state, steps, self.settings.train.threads or usable_threads())
        return [dict(zip(kept, one, strict=True)) for one in zip(*found.values(), strict=True)]

    def lr_share(self) -> float:
        """It rises in a straight line, and then falls in one."""
        done, rise = (self.rounds_done + 0.5) / self.rounds, self.settings.gradient.rise_share
        falling = 1 - (1 - self.settings.agent.final_lr_share) * done
        return min(done / rise, falling) if rise else falling

    def steps_after(self, rounds: int) -> int:
        return rounds * self.rollout_steps * self.task.envs * self.task.followers

    def progress(self) -> dict[str, float]:
        return {"train/updates": self.rounds_done, "train/loss": self.loss}

    def diagnose_round(self, batch: State) -> dict[str, float]:
        earned = -float(self._costs.sum(0).mean()) * self.task.followers
        return {"actor_loss": self.loss, "actor_grad_norm": self._gradient_norm, "return": earned}

    def diagnose_validation(
        self, episodes: Episodes, states: Sequence[TensorDict]
    ) -> dict[str, float]:
        actions = Scale(self.task.action_signals).to_unit(episodes.action[episodes.running])
        return {"saturated_actions": saturated_share(actions)}

    def refresh_actors(self) -> None:
        for actor, policy in zip(self.actors, self.policies, strict=True):
            actor.load_state_dict(policy.state_dict())

    def students(self) -> list[Any]:
        return list(self.policies)

    def adopt(self, students: list[Any]) -> None:
        """The students are the policies themselves."""

    def snapshot(self) -> dict[str, Any]:
        own = {"task_random": self.task.generator.get_state(), "loss": self.loss}
        return super().snapshot() | own

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self.task.generator.set_state(snapshot["task_random"])
        self.loss = snapshot["loss"]

    def _refuse_what_cannot_work(self) -> None:
        settings, task = self.settings, self.task
        if settings.agent.actor.batch_norm or self.learner_device.type != "cpu":
            raise UserError(
                "Gradients through a task are taken on the CPU, with no batch normalisation. "
                "Set train.accelerator=cpu and agent.actor.batch_norm=false."
            )
        if task.followers % len(self.actors):
            raise UserError("This task trains one policy for all its cars. Set agent.shared=true.")
        if settings.gradient.memory and not getattr(settings.task, "memory", False):
            raise UserError("This task's controller keeps no state. Set gradient.memory=0.")
        try:
            loss = self.episode_loss(task.start(), min(TRIAL_STEPS, self.rollout_steps))
            gradients = torch.autograd.grad(loss, list(self.policies.parameters()))
            works = 0 < float(nn.utils.get_total_norm(gradients)) < math.inf
        except RuntimeError:
            works = False
        if not works:
            raise UserError(
                f"The reward of {settings.task.name} has no gradient with respect to its actions, "
                "so it cannot be trained through. Use TD3, which needs none."
            )
