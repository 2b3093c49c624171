"""Prove the guard's lemmas for one vehicle's numbers, with z3."""

import time
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from cacc.safety.assumptions import Assumptions

PATIENCE_MS = 60_000  # for one claim; most take a hundredth of a second


class Outcome(NamedTuple):
    name: str
    requirements: str
    says: str
    verdict: str  # proved, refuted, undecided, or contradictory if its assumptions are
    seconds: float

    @property
    def proved(self) -> bool:
        return self.verdict == "proved"


@lru_cache(maxsize=8)
def fingerprint(a: Assumptions) -> str:
    """Of the guard's operations and constants. A file carries it, which ties it to a proof."""
    from cacc.safety.lemmas.traced import Traced  # numba takes a while to import

    return Traced(a).fingerprint


@lru_cache(maxsize=8)
def prove(a: Assumptions, built_for: Assumptions | None = None) -> list[Outcome]:
    """`built_for` gives the guard other numbers than those that are assumed."""
    from cacc.safety.lemmas import of_the_code, of_the_link, of_the_motion
    from cacc.safety.lemmas.traced import Traced

    code, outcomes = Traced(built_for or a), []
    for one in (*of_the_motion.LEMMAS, *of_the_code.LEMMAS, *of_the_link.LEMMAS * a.linked):
        began = time.perf_counter()
        verdicts = (_verdict(*goal) for goal in one.goals(a, code))
        verdict = next((found for found in verdicts if found != "proved"), "proved")
        outcomes.append(Outcome(*one[:3], verdict, time.perf_counter() - began))
    return outcomes


def _verdict(given: Sequence[Any], claims: Sequence[Any]) -> str:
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
