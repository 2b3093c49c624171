"""The distributions of a W&B sweep file's parameters, as maps from quantiles to values."""

import math
from dataclasses import dataclass
from typing import Any

from cacc.support.errors import UserError, suggest

_BOUNDED = "uniform log_uniform log_uniform_values inv_log_uniform inv_log_uniform_values"
_SHAPES = {"normal": ("mu", "sigma"), "log_normal": ("mu", "sigma"), "beta": ("a", "b")}
_DEFAULTS = {"mu": 0.0, "sigma": 1.0, "q": 1}
_KINDS = [*_BOUNDED.split(), *_SHAPES]
_KINDS += [f"q_{kind}" for kind in _KINDS if "inv" not in kind] + ["int_uniform"]
_KEYS = ["distribution", "value", "values", "probabilities", "min", "max", "a", "b", *_DEFAULTS]


class Weighted(list[Any]):
    """Values that are not equally likely."""

    def __init__(self, values: list[Any], probabilities: list[float]) -> None:
        super().__init__(values)
        self.probabilities = probabilities


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    whole: bool = False
    log: bool = False
    step: float | None = None  # values are rounded to its multiples

    def at(self, quantile: float) -> float:
        if self.whole:
            return int(min(self.low + quantile * (self.high + 1 - self.low) // 1, self.high))
        if self.log:
            return _rounded(self.low * (self.high / self.low) ** quantile, self.step)
        return _rounded(self.low + quantile * (self.high - self.low), self.step)

    def quantile(self, value: float) -> float:
        if self.log:
            return math.log(max(value, self.low) / self.low) / math.log(self.high / self.low)
        return (value + self.whole / 2 - self.low) / (self.high + self.whole - self.low)

    def grid(self, most: int) -> list[Any] | None:
        """On a grid, W&B steps from the least value, and stops short of the greatest."""
        step = 1 if self.whole else self.step
        if step is None or self.log:
            return None
        count = math.ceil((self.high + self.whole - self.low) / step - 1e-9)
        return [round(self.low + at * step, 12) for at in range(min(count, most))]


@dataclass(frozen=True)
class Shape:
    kind: str
    first: float
    second: float
    step: float | None

    def at(self, quantile: float) -> float:
        return _rounded(float(self._law().ppf(min(max(quantile, 1e-9), 1 - 1e-9))), self.step)

    def quantile(self, value: float) -> float:
        return float(self._law().cdf(value))

    def _law(self) -> Any:
        from scipy import stats

        if self.kind == "log_normal":
            return stats.lognorm(self.second, scale=_exp(self.first))
        return (stats.norm if self.kind == "normal" else stats.beta)(self.first, self.second)


Parameter = list[Any] | Range | Shape


def parameter(key: str, form: dict[str, Any]) -> Parameter:
    for name in form:
        if name not in _KEYS:
            raise UserError(f"{name} means nothing for {key}. {suggest(str(name), _KEYS)}")
    if "value" in form:
        return [form["value"]]
    if isinstance(values := form.get("values"), list) and values:
        return _weighted(key, values, form["probabilities"]) if "probabilities" in form else values
    form = _DEFAULTS | form
    are_whole = type(form.get("min")) is type(form.get("max")) is int
    kind = form.get("distribution", "int_uniform" if are_whole else "uniform")
    if kind not in _KINDS:
        raise UserError(f"{key} has no distribution {kind}. {suggest(str(kind), _KINDS)}")
    if not (_are_numbers(form["q"]) and form["q"] > 0):
        raise UserError(f"give {key} a q above 0.")
    step, kind = form["q"] if kind.startswith("q_") else None, kind.removeprefix("q_")
    if kind not in _SHAPES:
        return _range(key, kind, form.get("min"), form.get("max"), step)
    first, second = (form.get(name, math.nan) for name in _SHAPES[kind])
    if not (_are_numbers(first, second) and second > 0 and (kind != "beta" or first > 0)):
        raise UserError(f"give {key} {' and '.join(_SHAPES[kind])}; only mu may be 0 or less.")
    return Shape(kind, first, second, step)


def _range(key: str, kind: str, low: Any, high: Any, step: float | None) -> Range:
    if not (_are_numbers(low, high) and (low < high or (low == high and kind == "int_uniform"))):
        raise UserError(f"give {key} a list of values, or a min below a max, with decimal points.")
    if kind == "log_uniform":
        low, high = _exp(low), _exp(high)
    elif kind == "inv_log_uniform":
        low, high = _exp(-high), _exp(-low)
    elif "log" in kind and low <= 0:
        raise UserError(f"give {key} a min above 0, since {kind} takes its logarithm.")
    return Range(low, high, kind == "int_uniform", "log" in kind, step)


def _weighted(key: str, values: list[Any], shares: Any) -> Weighted:
    fits = isinstance(shares, list) and len(shares) == len(values) and _are_numbers(*shares)
    if not (fits and min(shares) >= 0 and math.isclose(sum(shares), 1, abs_tol=1e-5)):
        raise UserError(f"give {key} one probability for each value, and let them add up to 1.")
    possible = [at for at, share in enumerate(shares) if share]
    return Weighted([values[at] for at in possible], [shares[at] for at in possible])


def _rounded(value: float, step: float | None) -> float:
    if step is None:
        return value
    multiple = round(round(value / step) * step, 12)
    return int(multiple) if float(step).is_integer() else multiple


def _are_numbers(*values: Any) -> bool:
    return all(type(one) in (int, float) and math.isfinite(one) for one in values)


def _exp(power: float) -> float:
    return math.exp(min(max(power, -300), 300))
