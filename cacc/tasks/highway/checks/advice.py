"""For each failed check: the figure, the limit, the episode that shows it, and what to change."""

from collections.abc import Callable, Iterator, Sequence

from cacc.config.schema import RoadSettings
from cacc.evaluation.episode_plots import single_episode_plot
from cacc.evaluation.findings import Failure
from cacc.tasks.highway import least_gap
from cacc.tasks.highway.checks.drive import Drive
from cacc.tasks.highway.checks.evidence import Evidence, measure

MOST_PLOTS = 8  # of failed manoeuvres

_RETRAIN = "Train for longer, with a larger train.steps"
_ASSUMPTIONS = (
    "Train it for this vehicle, since a guard covers only the ranges that it was made for. If it "
    "was, raise task.guard.lead_brake or task.guard.margin_m."
)
_GENTLER = "Raise task.reward.jerk or task.reward.effort, or lower task.vehicle.max_accel."
_TIGHTER = f"{_RETRAIN}, or raise task.reward.spacing. Check that the vehicle can keep up."
_CALMER = "Raise the least time gap or task.reward.amplification, or make the radio more reliable."
_FOR_MANOEUVRES = {
    "crashed": _ASSUMPTIONS,
    "wrong speed": f"{_RETRAIN} or task.manoeuvre_share. If the vehicle needs more time, raise the "
    "row's duration_s.",
    "wrong gap": _TIGHTER,
    "wrong takeover": "Check the row against what the guard promises, in docs/safety.md.",
}


def failures(evidence: Evidence, settings: RoadSettings) -> Iterator[Failure]:
    def worst(drives: Sequence[Drive], key: str) -> Callable[[], Drive | None]:
        return lambda: max(drives, key=lambda one: measure([one], settings)[key])

    s = evidence.test[0].task.settings
    wider = " ".join(least_gap.problems(s)) or "Raise the least time gap by 0.2 s, and train again."
    # By a check's first words: the episode to show, and the remedy.
    guides: dict[str, tuple[Callable[[], Drive | None], str]] = {
        "Crashes on": (worst(evidence.test, "crashes"), _ASSUMPTIONS),
        "Crashes behind": (worst(evidence.whole, "crashes"), _ASSUMPTIONS),
        "Share of steps past": (worst(evidence.test, "uncomfortable"), _GENTLER),
        "Share of steps with": (worst(evidence.test, "guarded"), wider),
        "Share of those": (worst(evidence.whole, "guarded"), wider),
        "RMS spacing error (": (worst(evidence.test, "rms_gap_error_m"), _TIGHTER),
        "RMS spacing error behind": (worst(evidence.whole, "rms_gap_error_m"), _TIGHTER),
        "String": (lambda: evidence.swinging, _CALMER),
        "Growth": (lambda: evidence.platoon, _CALMER),
        "Collisions": (lambda: None, _ASSUMPTIONS),
        "Crashes with": (lambda: None, _ASSUMPTIONS),
        "Crashes in": (lambda: None, _ASSUMPTIONS),
        "SUMO runs": (lambda: None, "No car found room to merge. Raise task.time_gap_s."),
    }
    for check in evidence.checks(settings):
        for words, (episode, remedy) in guides.items():
            if not check.passed and check.name.startswith(words):
                finding = f"it is {check.value:.4g}, and the limit is {check.limit:g}"
                yield _failure(check.name, finding, remedy, episode())
    failed = [(name, one) for name, one in evidence.manoeuvres.items() if one.failed]
    for number, (name, outcome) in enumerate(failed):
        remedy = _FOR_MANOEUVRES.get(outcome.verdict, _GENTLER)
        yield _failure(name, outcome.detail, remedy, outcome.drive if number < MOST_PLOTS else None)


def _failure(name: str, finding: str, remedy: str, shown: Drive | None) -> Failure:
    plot = single_episode_plot(shown.task, shown.episodes, shown.index, name) if shown else None
    return Failure(name, finding, remedy, plot)
