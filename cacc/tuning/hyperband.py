"""A sweep file's `early_terminate`: Hyperband, as W&B applies it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cacc.support.errors import UserError

_MOST_BANDS = 40


@dataclass(frozen=True)
class Hyperband:
    bands: tuple[int, ...]  # counts of validations, at which trials are compared
    eta: float
    strict: bool
    maximize: bool

    def stops(self, curve: Sequence[float], others: Sequence[Sequence[float]]) -> bool:
        """Whether a trial is behind the best 1/eta of all, as they stood at its latest band."""
        band = max((one for one in self.bands if one <= len(curve)), default=0)
        if not band:
            return False
        sign = -1 if self.maximize else 1
        losses = sorted(sign * one[band - 1] for one in (curve, *others) if len(one) >= band)
        own = sign * curve[band - 1] if self.strict else min(sign * value for value in curve)
        return own > losses[int(len(losses) / self.eta)]


def read_hyperband(form: Any, maximize: bool) -> Hyperband:
    form = {"eta": 3, "strict": False} | (form if isinstance(form, dict) else {})
    needed = ("eta", "max_iter", "s") if "max_iter" in form else ("eta", "min_iter")
    numbers = all(type(form.get(key)) in (int, float) and 1 <= form[key] < 1e7 for key in needed)
    if form.get("type") != "hyperband" or not numbers or form["eta"] == 1:
        raise UserError(
            "give early_terminate the type hyperband, either min_iter or both max_iter and s, "
            "and any eta above 1."
        )
    eta = form["eta"]
    if "max_iter" in form:
        powers = range(1, min(int(form["s"]), _MOST_BANDS) + 1)
        bands = [form["max_iter"] / eta**power for power in powers]
    else:
        bands = [form["min_iter"] * eta**power for power in range(_MOST_BANDS)]
    if max(bands) < 1:
        raise UserError("early_terminate has no band. Raise max_iter to at least eta.")
    whole = sorted(int(band) for band in bands if band >= 1)
    return Hyperband(tuple(whole), eta, form["strict"] is True, maximize)
