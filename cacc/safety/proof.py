"""Prove the guard's lemmas for one vehicle's numbers, with z3."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from cacc.safety.assumptions import Assumptions

PATIENCE_MS = 60_000  # for one claim; most take a hundredth of a second


class Outcome(NamedTuple):
    name: str
    requirements: str
    says: str
    verdict: str  # proved, refuted, undecided, or contradictory if its assumptions are

    @property
    def proved(self) -> bool:
        return self.verdict == "proved"


@lru_cache(maxsize=8)
def fingerprint(a: Assumptions) -> str:
    """Of the guard's operations and constants. A file carries it, which ties it to a proof."""
    from cacc.safety.lemmas.traced import Traced  # numba takes a while to import

    return Traced(a).fingerprint


@lru_cache(maxsize=8)
def prove(a: Assumptions) -> list[Outcome]:
    return list(outcomes(a, a))


def outcomes(
    a: Assumptions, built_for: Assumptions, *, of_the_motion: bool = True
) -> Iterator[Outcome]:
    """For a guard that may have been built for other numbers than those that are assumed."""
    from cacc.safety.lemmas import of_the_code, of_the_link
    from cacc.safety.lemmas.of_the_motion import LEMMAS
    from cacc.safety.lemmas.traced import Traced

    code = Traced(built_for)
    for one in (*LEMMAS * of_the_motion, *of_the_code.LEMMAS, *of_the_link.LEMMAS * a.linked):
        verdicts = (verdict_on(*goal) for goal in one.goals(a, code))
        yield Outcome(*one[:3], next((found for found in verdicts if found != "proved"), "proved"))


def verdict_on(given: Sequence[Any], claims: Sequence[Any]) -> str:
    import z3

    if (possible := _check(*given)) != z3.sat:
        return "contradictory" if possible == z3.unsat else "undecided"
    for claim in claims:
        if (wrong := _check(*given, z3.Not(claim))) != z3.unsat:
            return "refuted" if wrong == z3.sat else "undecided"
    return "proved"


def _check(*facts: Any) -> Any:
    import z3

    solver = z3.Solver()
    solver.set(timeout=PATIENCE_MS)
    solver.add(*facts)
    return solver.check()
