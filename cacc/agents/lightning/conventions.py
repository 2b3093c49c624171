"""What an agent makes of a Trainer's arguments and callbacks: each holds, or is refused by name."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import Any

import torch
from lightning import Callback, LightningModule
from lightning.pytorch import callbacks
from lightning.pytorch.core.mixins.hparams_mixin import _given_hyperparameters
from lightning.pytorch.strategies import SingleDeviceStrategy
from lightning.pytorch.trainer.connectors.accelerator_connector import _AcceleratorConnector

from cacc.config.schema import NetworkSettings
from cacc.support.errors import UserError

_CLIPPING = "Set agent.actor.max_grad_norm and agent.critic.max_grad_norm."
_BATCHES = "Set agent.batch_size."
_RATES = "Set agent.actor.lr, agent.critic.lr and agent.final_lr_share."
_AVERAGING = "It keeps the policy that validates best."
_REFUSED_CALLBACKS = {
    callbacks.BaseFinetuning: "Set init=RUN to start from a trained policy.",
    callbacks.BatchSizeFinder: _BATCHES,
    callbacks.GradientAccumulationScheduler: _BATCHES,
    callbacks.LearningRateFinder: _RATES,
    callbacks.ModelPruning: "Set smaller agent.actor.layers.",
    callbacks.StochasticWeightAveraging: _AVERAGING,
    callbacks.WeightAveraging: _AVERAGING,
}
_UNCALLED_HOOKS = (
    *("on_before_backward", "on_after_backward", "on_before_zero_grad", "backward"),
    *("optimizer_step", "optimizer_zero_grad", "configure_gradient_clipping"),
)


def refuse_what_cannot_hold(trainer: Any, agent: LightningModule) -> None:
    for refused, remedy in _refusals(trainer, agent):
        raise UserError(f"A cacc agent cannot train with {refused}. {remedy}")


def _refusals(trainer: Any, agent: LightningModule) -> Iterator[tuple[str, str]]:
    if trainer.num_devices * trainer.num_nodes > 1:
        several = f"devices={trainer.num_devices} and num_nodes={trainer.num_nodes}"
        yield several, 'It uses one device, so give the Trainer devices=1 or accelerator="cpu".'
    if not isinstance(trainer.strategy, SingleDeviceStrategy):
        yield f"strategy={type(trainer.strategy).__name__}", "It uses one device, so remove that."
    if trainer.precision != "32-true":
        yield f"precision={trainer.precision}", "It trains in 32 bits, so remove that."
    for name, usual, remedy in (
        ("gradient_clip_val", (None, 0), _CLIPPING),
        ("gradient_clip_algorithm", (None, "norm"), _CLIPPING),
        ("accumulate_grad_batches", (1,), _BATCHES),
        ("overfit_batches", (0,), "It gathers its own experience. Set a small replay.capacity."),
        ("reload_dataloaders_every_n_epochs", (0, 1), "Each epoch has new experience."),
    ):
        if getattr(trainer, name) not in usual:
            yield name, remedy
    for callback in trainer.callbacks:
        for kind, remedy in _REFUSED_CALLBACKS.items():
            if isinstance(callback, kind):
                yield type(callback).__name__, remedy
    for owner, base in ((agent, LightningModule), *((one, Callback) for one in trainer.callbacks)):
        for hook in _UNCALLED_HOOKS:
            usual_hook, own = getattr(base, hook, None), getattr(owner, hook, None)
            if usual_hook and getattr(own, "__func__", own) is not usual_hook:
                yield (
                    f"{type(owner).__name__}.{hook}",
                    "It makes many updates in a step, so use on_train_batch_end.",
                )


def _remember_accelerator(connect: Callable[..., None]) -> Callable[..., None]:
    @wraps(connect)
    def remembering(self: Any, *arguments: Any, **options: Any) -> None:
        connect(self, *arguments, **options)
        self.asked_accelerator = options.get("accelerator", "auto")

    return remembering


# A Trainer replaces "auto" by the device that it finds, and keeps no trace of which it was given.
_AcceleratorConnector.__init__ = _remember_accelerator(_AcceleratorConnector.__init__)  # type: ignore[method-assign]


def refuse_dataloaders(agent: LightningModule, *loops: Any) -> None:
    if any(loop._data_source.instance is not agent for loop in loops):
        raise UserError(
            "A cacc agent drives its own episodes, so give the Trainer no dataloaders and no "
            "datamodule. Name recordings in data.train and data.test."
        )


def accelerator_was_named(trainer: Any) -> bool | None:
    """None for a Trainer that was made before any agent's class was imported."""
    asked = getattr(trainer._accelerator_connector, "asked_accelerator", None)
    return None if asked is None else asked != "auto"


def class_chosen_in_cli() -> dict[str, str]:
    """What a checkpoint must hold where LightningCLI is making an agent from `--model=CLASS`."""
    given = _given_hyperparameters.get() or {}
    return {key: one for key, one in given.items() if key == "_class_path"}


class AgentOptimizer(torch.optim.Optimizer):
    """The agent's optimizers as Lightning sees them. One step is a whole round of updates."""

    def __init__(self, networks: Mapping[str, NetworkSettings]) -> None:
        groups = [
            {"params": [], "name": name, "lr": one.lr, "weight_decay": one.weight_decay}
            | ({"betas": (0.9, 0.999)} if one.optimizer == "adam" else {})
            for name, one in networks.items()
        ]
        super().__init__(groups, {"betas": (0, 0)} if all("betas" in one for one in groups) else {})
        self._shown = {name: one.lr for name, one in networks.items()}

    def show(self, rates: Mapping[str, float]) -> None:
        """Set the learning rates of the next round, for `LearningRateMonitor`."""
        self._shown = dict(rates)
        for group in self.param_groups:
            group["lr"] = rates[group["name"]]

    def step(self, closure: Any = None) -> Any:
        if any(group["lr"] != self._shown[group["name"]] for group in self.param_groups):
            raise UserError(f"A cacc agent cannot train with a learning rate scheduler. {_RATES}")
        return closure()

    def load_state_dict(self, state_dict: Any) -> None:
        """The real optimizers' moments are part of the agent's own state."""


class Rounds:
    """Has a length, because Lightning would otherwise fetch one round ahead of the checkpoint."""

    def __init__(self, gather: Callable[[], Any], count: int) -> None:
        self._gather, self._count = gather, count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Any]:
        return (self._gather() for _ in range(self._count))


def log_row(trainer: Any, row: Mapping[str, Any]) -> None:
    """As `self.log` in a training step, but whatever `log_every_n_steps` is, and much quicker."""
    # Counts of steps outgrow float32.
    values = torch.tensor([*row.values()], dtype=torch.float64).unbind()
    for metrics in (trainer.callback_metrics, trainer.logged_metrics):
        metrics.update(zip(row, values, strict=True))
    for logger in trainer.loggers:
        step = trainer.fit_loop.epoch_loop._batches_that_stepped
        logger.log_metrics({**row, "epoch": trainer.current_epoch}, step)


def set_progress(trainer: Any, steps: int, epochs: int) -> None:
    loop = trainer.fit_loop
    loop.epoch_loop.manual_optimization.optim_step_progress.total.completed = steps
    loop.epoch_loop._batches_that_stepped = steps  # the step that loggers are given
    loop.epoch_progress.current.processed = loop.epoch_progress.current.completed = epochs


def hide_false_alarms() -> list[Any]:
    """Warnings that do not hold for an agent. Returns their filters, to be removed afterwards."""
    before = list(warnings.filters)
    for text in (
        "The number of training batches",  # it logs by rounds, across its short epochs
        r"Found \d+ module\(s\) in eval mode",  # target networks, which must be
        r"`isinstance\(treespec, LeafSpec\)` is deprecated",  # between Lightning and torch
    ):
        warnings.filterwarnings("ignore", text)
    return [one for one in warnings.filters if one not in before]
