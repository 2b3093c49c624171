"""Several teams on the same episodes, and the tables that set them side by side."""

from collections.abc import Collection, Mapping
from copy import copy
from typing import Any

from torch import Tensor

from cacc.env.episodes import Episodes
from cacc.env.policy import Policies
from cacc.env.task import PoliciesFor, Task
from cacc.evaluation.rollout import rollout
from cacc.evaluation.tables import Table

_RETURN = ".5f"
_UNITS = {"m": "m", "s": "s", "mps": "m/s", "mps2": "m/s²", "mps3": "m/s³", "radps": "rad/s"}


class Comparison:
    def __init__(
        self, task: Task, teams: Mapping[str, Policies | Episodes], tasks: Mapping[str, Task] = {}
    ) -> None:
        """A team in `tasks` drives the same episodes there, where it observes other signals."""
        self.task, self.tasks = task, {name: tasks.get(name, task) for name in teams}
        self.episodes = {
            name: team if isinstance(team, Episodes) else rollout(self.tasks[name], team)
            for name, team in teams.items()
        }
        self.measures = {
            name: self.tasks[name].measures(one) for name, one in self.episodes.items()
        }
        self.probes: dict[str, Comparison] = {}
        self._followers = [f"Follower {number}" for number in range(1, task.followers + 1)]
        names = [signal.name for signal in task.observation_signals]
        self._errors = {
            task.observation_signals[names.index(name)]: names.index(name)
            for name in task.error_signals
        }

    def probe(self, makers: Mapping[str, PoliciesFor]) -> None:
        """Also run the task's scripted episodes. A team is made anew, as an optimum must be."""
        for title, task in self.task.probes().items():
            tasks = {
                name: one.probes()[title]
                for name, one in self.tasks.items()
                if one is not self.task
            }
            teams = {name: make(tasks.get(name, task)) for name, make in makers.items()}
            self.probes[title] = Comparison(task, teams, tasks)

    def without(self, names: Collection[str]) -> "Comparison":
        rest = copy(self)
        rest.episodes = {name: one for name, one in self.episodes.items() if name not in names}
        rest.measures = {name: self.measures[name] for name in rest.episodes}
        rest.probes = {title: one.without(names) for title, one in self.probes.items()}
        return rest

    def ranked(self, name: str) -> Tensor:
        """A team's episodes' numbers, from worst to best."""
        return self.episodes[name].returns.sum(1).argsort()

    def returns_table(self) -> Table:
        """The platoon paper's Table IV."""
        means = {name: one.returns.mean(0).tolist() for name, one in self.episodes.items()}
        header = ["", *self._followers, "Sum"]
        rows = [[name, *returns, sum(returns)] for name, returns in means.items()]
        if self.task.followers == 1:
            header, rows = ["", "Return"], [row[:2] for row in rows]
        count = self.task.envs
        title = f"Mean test return over {count} episodes" if count > 1 else "Test return"
        table = Table(title, header, rows, _formats(header))
        if self.task.optimum not in means or (optimum := sum(means[self.task.optimum])) == 0:
            return table
        rows = [[*row, (optimum - row[-1]) / abs(optimum)] for row in rows]
        return Table(table.title, [*header, "Below optimum"], rows, [*table.formats, ".2%"])

    def spread_table(self) -> Table:
        """The platoon paper's Table V."""
        header = ["", "Mean", "Maximum", "Minimum", "Standard deviation"]
        rows = [[name, *_spread(one.returns.sum(1))] for name, one in self.episodes.items()]
        subject = "Sum of the followers' returns" if self.task.followers > 1 else "The return"
        return Table(f"{subject}, across episodes", header, rows, _formats(header))

    def follower_table(self) -> Table:
        """The platoon paper's Table VI."""
        header = ["", "Follower", "Mean", "Maximum", "Minimum", "Standard deviation"]
        rows = [
            [name, number, *_spread(returns)]
            for name, episodes in self.episodes.items()
            for number, returns in enumerate(episodes.returns.T, 1)
        ]
        return Table(
            "Each follower's return, across episodes", header, rows, ["", "d", *[_RETURN] * 4]
        )

    def worst_table(self) -> Table:
        header = ["", "Episode"]
        header += [
            f"{end} {signal.label}" for signal in self._errors for end in ("Least", "Greatest")
        ]
        rows = []
        for name in self.episodes:
            worst = self._worst(name)
            ends = [end for signal in self._errors for end in worst[signal.name].values()]
            rows.append([name, worst["episode"], *ends])
        return Table(
            "Each one's worst episode", header, rows, ["", "d", *[".3f"] * (len(header) - 2)]
        )

    def peaks_table(self, title: str) -> Table:
        rows = [
            [name, signal.label, *self._peaks(episodes)[signal.name]]
            for signal in self._errors
            for name, episodes in self.episodes.items()
        ]
        formats = ["", "", *[".3f"] * self.task.followers]
        return Table(f"{title}: peak errors", ["", "Peak", *self._followers], rows, formats)

    def measures_table(self, title: str = "On the test episodes") -> Table:
        keys = {key: None for found in self.measures.values() for key in found}
        rows = [
            [_label(key), *(found.get(key) for found in self.measures.values())] for key in keys
        ]
        if rows:
            rows.insert(
                0, ["Return", *(float(one.returns.mean()) for one in self.episodes.values())]
            )
        return Table(title, ["", *self.measures], rows, ["", *[".4g"] * len(self.measures)])

    def headline_tables(self) -> list[Table]:
        """The returns, and the task's own measures."""
        probes = (probe.measures_table(title) for title, probe in self.probes.items())
        return [one for one in (self.returns_table(), self.measures_table(), *probes) if one.rows]

    def tables(self) -> list[Table]:
        tables, several = self.headline_tables(), self.task.followers > 1
        tables += [self.spread_table()] * (several or self.task.envs > 1)
        tables += [self.follower_table()] * several
        if self._errors:
            tables.append(self.worst_table())
            tables += [probe.peaks_table(title) for title, probe in self.probes.items()]
        return tables

    def summary(self) -> dict[str, Any]:
        """The figures, as JSON holds them."""
        scores = {}
        for name, episodes in self.episodes.items():
            mean, most, least, deviation = _spread(episodes.returns.sum(1))
            scores[name] = {
                "followers": episodes.returns.mean(0).tolist(),
                "sum": mean,
                "max": most,
                "min": least,
                "std": deviation,
                "worst": self._worst(name),
                "measures": self.measures[name],
                "probes": {
                    title: probe._peaks(probe.episodes[name])
                    | probe.measures[name]
                    | {"sum": float(probe.episodes[name].returns.sum(1).mean())}
                    for title, probe in self.probes.items()
                },
            }
        return {"test_episodes": self.task.envs, "test": scores}

    def _worst(self, name: str) -> dict[str, Any]:
        episodes, index = self.episodes[name], int(self.ranked(name)[0])
        seen = episodes.observation[index, episodes.running[index]]
        return {"episode": index + 1} | {
            signal.name: {
                "min": float(seen[..., column].min()),
                "max": float(seen[..., column].max()),
            }
            for signal, column in self._errors.items()
        }

    def _peaks(self, episodes: Episodes) -> dict[str, list[float]]:
        peaks = episodes.observation[episodes.running].abs().amax(0)
        return {signal.name: peaks[:, column].tolist() for signal, column in self._errors.items()}


def _spread(returns: Tensor) -> list[float]:
    figures = returns.mean(), returns.max(), returns.min(), returns.std(correction=0)
    return [float(figure) for figure in figures]


def _label(measure: str) -> str:
    words, _, last = measure.rpartition("_")
    text = f"{words} ({_UNITS[last]})" if words and last in _UNITS else measure
    text = text.replace("_", " ").replace("rms ", "RMS ")
    return text[:1].upper() + text[1:]


def _formats(header: list[str]) -> list[str]:
    return ["", *[_RETURN] * (len(header) - 1)]
