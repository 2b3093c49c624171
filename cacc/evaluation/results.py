"""An evaluation as material for a paper: methods over their seeds, with intervals and tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from cacc.evaluation.comparison import Comparison
from cacc.evaluation.intervals import mean_and_interval
from cacc.evaluation.tables import Table
from cacc.support.files import write_atomically, write_csv

_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}


@dataclass(frozen=True)
class Method:
    name: str
    members: Sequence[str]  # the contenders that are its seeds, or itself
    returns: np.ndarray  # [member, episode, follower]

    @property
    def sums(self) -> np.ndarray:
        return self.returns.sum(2).mean(1)

    def figures(self) -> list[tuple[float, float | None]]:
        """The mean and half its 95% interval, for each of several followers and then the sum."""
        each = self.returns.mean(1).T if self.returns.shape[2] > 1 else []
        return [mean_and_interval(values.tolist()) for values in (*each, self.sums)]


class Results:
    def __init__(self, comparison: Comparison, groups: Mapping[str, Sequence[str]]) -> None:
        """A contender that is in no group is a method by itself."""
        label_of = {name: label for label, names in groups.items() for name in names}
        labels = dict.fromkeys(label_of.get(name, name) for name in comparison.episodes)
        returns = {name: one.returns.numpy() for name, one in comparison.episodes.items()}
        members = {label: groups.get(label, [label]) for label in labels}
        self.methods = [
            Method(label, names, np.stack([returns[name] for name in names]))
            for label, names in members.items()
        ]
        count = comparison.task.followers
        each = [f"Follower {number}" for number in range(1, count + 1)]
        self._columns = [*each, "Sum"] if count > 1 else ["Return"]
        self._digits = _digits([one.sums.mean() for one in self.methods])

    def table(self) -> Table:
        rows = [[one.name, len(one.members), *self._cells(one, " ± ")] for one in self.methods]
        header = ["", "Runs", *self._columns]
        title = "Mean test return, with 95% intervals over seeds"
        return Table(title, header, rows, ["", *"d" * (len(header) - 1)])

    def differences(self) -> Table:
        """Of the sums. The adjusted p is Benjamini and Hochberg's, for so many pairs."""
        rows = [_difference(*pair) for pair in combinations(self.methods, 2)]
        tested = [row for row in rows if row[5] is not None]
        for row, p in zip(
            tested, stats.false_discovery_control([row[5] for row in tested]), strict=True
        ):
            row[6] = float(p)
        header = ["Method", "Against", "Test", "Difference", "95% interval ±", "p", "Adjusted p"]
        return Table("Differences", header, rows, ["", "", "", ".5f", ".5f", ".2g", ".2g"])

    def write(self, folder: Path, seeds: Mapping[str, int], budgets: Mapping[str, int]) -> None:
        """`seeds` and `budgets` are by contender, for those that are runs."""
        keys = [one.lower().replace(" ", "_") for one in self._columns]
        header = [
            "method",
            "runs",
            "env_steps",
            *(key + end for key in keys for end in ("", "_ci95")),
        ]
        rows = [
            [one.name, len(one.members), budgets.get(one.members[0])]
            + [value for pair in one.figures() for value in pair]
            for one in self.methods
        ]
        write_csv(folder / "results.csv", [header, *rows])
        episodes = [
            [one.name, name, seeds.get(name), number, *(each if each[1:] else []), sum(each)]
            for one in self.methods
            for name, returns in zip(one.members, one.returns.tolist(), strict=True)
            for number, each in enumerate(returns, 1)
        ]
        write_csv(folder / "episodes.csv", [["method", "run", "seed", "episode", *keys], *episodes])
        header = ["method", "against", "test", "difference", "difference_ci95", "p", "adjusted_p"]
        write_csv(folder / "differences.csv", [header, *self.differences().rows])
        write_atomically(folder / "results.tex", self.latex())

    def latex(self) -> str:
        lines = [" & ".join(["Method", "Runs", *self._columns])]
        for one in self.methods:
            cells = (f"${cell}$" for cell in self._cells(one, r" \pm "))
            name = "".join(_LATEX.get(sign, sign) for sign in one.name)
            lines.append(" & ".join([name, str(len(one.members)), *cells]))
        head, *body = (rf"{line} \\" for line in lines)
        return "\n".join(
            [
                r"% Mean test returns and 95% intervals over seeds. It needs booktabs.",
                rf"\begin{{tabular}}{{l{'r' * (1 + len(self._columns))}}}",
                *(r"\toprule", head, r"\midrule", *body, r"\bottomrule", "\\end{tabular}\n"),
            ]
        )

    def _cells(self, method: Method, sign: str) -> list[str]:
        return [
            sign.join(f"{value:.{self._digits}f}" for value in pair if value is not None)
            for pair in method.figures()
        ]


def _digits(means: Sequence[float]) -> int:
    """The decimals that give the smallest mean four figures."""
    least = min((abs(one) for one in means if np.isfinite(one) and one), default=1.0)
    return int(np.clip(3 - np.floor(np.log10(least)), 0, 8))


def _difference(one: Method, other: Method) -> list[Any]:
    """Over seeds where either has several. Otherwise only the episodes can vary."""
    ours, theirs = one.sums, other.sums
    with np.errstate(all="ignore"):
        if len(ours) > 1 and len(theirs) > 1:
            name, test = "Welch's t over seeds", stats.ttest_ind(ours, theirs, equal_var=False)
        elif len(ours) > 1 or len(theirs) > 1:
            name, test = "t over one side's seeds", stats.ttest_1samp(ours - theirs, 0)
        else:
            episodes = (each.returns[0].sum(1) for each in (one, other))
            name, test = "paired t over episodes", stats.ttest_rel(*episodes)
        low, high = test.confidence_interval()
    figures = (
        [float(high - low) / 2, float(test.pvalue)] if np.isfinite(test.pvalue) else [None] * 2
    )
    return [one.name, other.name, name, float(ours.mean() - theirs.mean()), *figures, None]
