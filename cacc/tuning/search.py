"""Which setting to try next, and the ledger from which an interrupted sweep goes on."""

import json
import random
from dataclasses import asdict, dataclass, field
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

from cacc.support.errors import UserError
from cacc.support.files import write_atomically
from cacc.tuning.distributions import Parameter, Weighted
from cacc.tuning.sweep_file import Sweep

FORMAT = 1
RANDOM_SETTINGS = 5  # tried before a Bayesian search trusts its model


@dataclass
class Setting:
    values: dict[str, Any]
    scores: dict[str, float] = field(default_factory=dict)  # by seed
    errors: dict[str, str] = field(default_factory=dict)  # by seed
    curves: dict[str, list[float]] = field(default_factory=dict)  # by seed, for early stopping

    @property
    def mean(self) -> float:
        return fmean(self.scores.values())


class Search:
    """Hands out (setting number, seed) pairs. All that it knows is in `ledger`."""

    def __init__(
        self, sweep: Sweep, count: int, seeds: list[int], ledger: Path, identity: Any
    ) -> None:
        """`identity` is whatever else must stay the same for the ledger's results to hold."""
        self.sweep, self.seeds = sweep, seeds
        self.count = min(count, sweep.grid_size or count)
        self.settings: list[Setting] = []
        self._ledger = ledger
        self._identity = json.loads(
            json.dumps([sweep.metric, sweep.parameters, identity], default=asdict)
        )
        if ledger.exists():
            self._load()
        self._waiting = [
            (number, seed)
            for number, setting in enumerate(self.settings)
            for seed in seeds
            if str(seed) not in setting.scores
        ]

    @property
    def trials_left(self) -> int:
        return len(self._waiting) + max(self.count - len(self.settings), 0) * len(self.seeds)

    def next_trial(self) -> tuple[int, int] | None:
        if not self._waiting and len(self.settings) < self.count:
            self.settings.append(Setting(self._propose()))
            self._waiting = [(len(self.settings) - 1, seed) for seed in self.seeds]
        return self._waiting.pop(0) if self._waiting else None

    def record(self, number: int, seed: int, outcome: float | str) -> None:
        """Note a trial's score, or why it has none."""
        setting = self.settings[number]
        setting.errors.pop(str(seed), None)
        if isinstance(outcome, str):
            setting.errors[str(seed)] = outcome
        else:
            setting.scores[str(seed)] = outcome
        self.save()

    def save(self) -> None:
        settings = [asdict(setting) for setting in self.settings]
        ledger = {"format": FORMAT, "identity": self._identity, "settings": settings}
        write_atomically(self._ledger, json.dumps(ledger, indent=1))

    def ranked(self) -> list[tuple[int, Setting]]:
        """Best first. A setting that failed on any seed ranks below those that never did."""
        sign = -1 if self.sweep.maximize else 1

        def rank(item: tuple[int, Setting]) -> tuple[int, float]:
            scores = item[1].scores
            return -len(scores), sign * item[1].mean if scores else 0.0

        return sorted(enumerate(self.settings), key=rank)

    def _load(self) -> None:
        try:
            ledger = json.loads(self._ledger.read_bytes())
            same = ledger["format"] == FORMAT and ledger["identity"][:2] == self._identity[:2]
            same = same and _still_holds(ledger["identity"][2], self._identity[2])
            self.settings = [Setting(**setting) for setting in ledger["settings"]]
        except (ValueError, LookupError, TypeError):
            raise UserError(f"{self._ledger} is damaged. Choose another out.") from None
        if not same:
            raise UserError(
                f"{self._ledger.parent} holds a sweep with other parameters or settings. "
                "Repeat its command exactly, or choose another out."
            )

    def _propose(self) -> dict[str, Any]:
        parameters, tried = self.sweep.parameters, [setting.values for setting in self.settings]
        if self.sweep.method != "grid":
            for attempt in range(100):
                if (values := self._sample(attempt)) not in tried:
                    return values
        grid = product(
            *(one if isinstance(one, list) else [one.at(0.5)] for one in parameters.values())
        )
        settings = (dict(zip(parameters, point, strict=True)) for point in grid)
        return next(
            (values for values in settings if values not in tried), tried[-1] if tried else {}
        )

    def _sample(self, attempt: int) -> dict[str, Any]:
        chance = random.Random(f"{len(self.settings)} {attempt}")
        scored = [setting for setting in self.settings if setting.scores]
        if self.sweep.method == "bayes" and attempt < 10 and len(scored) >= RANDOM_SETTINGS:
            return self._promising(scored, chance.getrandbits(32))
        return {key: drawn(one, chance) for key, one in self.sweep.parameters.items()}

    def _promising(self, scored: list[Setting], seed: int) -> dict[str, Any]:
        """Optuna chooses positions in lists, and quantiles. Its study is rebuilt each time."""
        import optuna
        from optuna.distributions import CategoricalDistribution, FloatDistribution

        parameters = self.sweep.parameters
        study = optuna.create_study(
            sampler=optuna.samplers.TPESampler(n_startup_trials=0, seed=seed),
            direction="maximize" if self.sweep.maximize else "minimize",
        )
        space: dict[str, Any] = {
            key: CategoricalDistribution(range(len(one)))
            if isinstance(one, list)
            else FloatDistribution(0, 1)
            for key, one in parameters.items()
        }
        for setting in scored:
            known = {key: _position(one, setting.values[key]) for key, one in parameters.items()}
            study.add_trial(
                optuna.trial.create_trial(params=known, distributions=space, value=setting.mean)
            )
        found = study.ask(space).params
        return {
            key: one[found[key]] if isinstance(one, list) else one.at(found[key])
            for key, one in parameters.items()
        }


def drawn(parameter: Parameter, chance: random.Random) -> Any:
    if not isinstance(parameter, list):
        return parameter.at(chance.random())
    weights = parameter.probabilities if isinstance(parameter, Weighted) else None
    return chance.choices(parameter, weights)[0]


def _position(parameter: Parameter, value: Any) -> float:
    if isinstance(parameter, list):
        return parameter.index(value)
    return min(max(parameter.quantile(value), 0.0), 1.0)


def _still_holds(stored: Any, now: Any) -> bool:
    """A later release may have more settings, and where a run logs to changes no score."""
    if isinstance(stored, dict) and isinstance(now, dict):
        return all(_still_holds(one, now.get(key)) for key, one in stored.items() if key != "wandb")
    return stored == now
