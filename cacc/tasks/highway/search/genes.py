"""From genes, which lie between 0 and 1, to scenarios inside the guard's assumptions."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cacc.safety.assumptions import LEADER_ACCEL, SHARED_GRADE
from cacc.safety.plausible import MAX_MESSAGE_AGE_S
from cacc.tasks.highway import least_gap
from cacc.tasks.highway.plant_settings import NOISE_CUTOFF
from cacc.tasks.highway.scenarios.script import Reads
from cacc.tasks.highway.search.road import Batch
from cacc.tasks.highway.settings import HighwaySettings

LEAD_IN_S, SETTLING_S = 2.5, 2.0  # before the leader's last stop may begin, and after it ends
LATEST_MESSAGE_S = 1.2
INSIDE = 0.999  # of each bound on an error, so that rounding takes no reading beyond it


class Kind(IntEnum):
    """Only the first two are under the full guarantee. In the others, the leader brakes mildly."""

    ALONE = 0
    PARTNER = 1
    TOO_CLOSE = 2
    CUT_IN = 3
    PEDAL = 4


CONSTANT = (
    *("speed", "closing", "room", "lag", "delay", "gain", "speed_factor", "grade", "lead_lag"),
    *("lead_delay", "lead_gain", "stop", "event", "length", "size", "outage", "radio"),
)
VARYING = (
    *("lead", "grade", "age", "gap_noise", "speed_noise", "accel_noise", "wheel_noise", "faulty"),
    *("reads", "gap_shift", "speed_shift", "message"),
)


class Genes(NamedTuple):
    kind: np.ndarray  # [scenario]
    constant: np.ndarray  # [gene, scenario]
    varying: np.ndarray  # [gene, step, scenario]


class Decoder:
    def __init__(self, s: HighwaySettings) -> None:
        self.s, self.a = s, s.assumptions
        self.top = least_gap.free_road_speed(s)
        self.alone = least_gap.least_time_gaps(s)
        self.linked = least_gap.least_linked_time_gaps(s) if s.linked else self.alone
        self.steps = s.periods(LEAD_IN_S + self.top / self.a.brake + SETTLING_S)
        # How often each varying gene is changed. The order of the readings matters most.
        faults, wheel = bool(s.radar.fault_s), bool(s.vehicle.speed_step_mps)
        weights: dict[str, float] = dict.fromkeys(
            ("faulty", "reads", "gap_shift", "speed_shift"), faults
        )
        weights |= {"age": 3, "wheel_noise": wheel, "message": 2 if s.linked else 0.3}
        self.weights = np.array([weights.get(name, 1.0) for name in VARYING])

    def __call__(self, genes: Genes) -> tuple[Batch, np.ndarray]:
        """The scenarios, and for each the step from which a guarantee should hold."""
        s, a, kind, step = self.s, self.a, genes.kind, np.arange(self.steps)[:, None]
        g, each = (
            dict(zip(CONSTANT, genes.constant, strict=True)),
            dict(zip(VARYING, genes.varying, strict=True)),
        )
        partner, lead_in = kind == Kind.PARTNER, s.periods(LEAD_IN_S)
        event = 1 + (g["event"] * lead_in / 2).astype(int)
        pressed = (kind == Kind.PEDAL) & (step >= event) & (step <= event + g["length"] * lead_in)
        confirmed = event + a.cut_in_readings + s.periods_over(a.max_age_s)
        judged = np.where(kind == Kind.CUT_IN, confirmed, (event + pressed.sum(0)) * pressed.any(0))
        valid = (step == 0) | (step == judged) | ((kind == Kind.CUT_IN) & (step <= confirmed))

        b = self._start(g, kind)
        b.partner = partner
        b.lag_s, b.delay_s = _in(g["lag"], a.min_lag_s, a.max_lag_s), self._delay_s(g["delay"])
        b.gain = _in(g["gain"], a.min_gain, a.max_gain)
        b.speed_factor = 1 + _either_way(g["speed_factor"], a.speed_error_share)
        b.lead_lag_s = _in(g["lead_lag"], a.min_lag_s, a.max_lag_s) * partner
        b.lead_delay_s = self._delay_s(g["lead_delay"]) * partner
        b.lead_gain = np.where(partner, _in(g["lead_gain"], a.min_gain, a.max_gain), 1.0)
        b.cut_in_step = np.where(kind == Kind.CUT_IN, event, -1)
        b.cut_in_gap_m = b.gap_m * _in(g["size"], 0.15, 0.95)
        b.cut_in_speed_mps = np.maximum(b.speed_mps + _in(g["length"], -8, 4), 0)
        b.pedal = pressed * _in(g["size"], 0.2, a.max_accel)

        hardest = np.where(
            kind > Kind.PARTNER, a.mild_brake, np.where(partner, a.max_brake, a.lead_brake)
        )
        command = _in(each["lead"], -hardest, np.where(partner, a.max_accel, LEADER_ACCEL))
        command = np.where(abs(each["lead"] - 0.6) < 0.2, 0, command)
        stopping = (step >= g["stop"] * lead_in) & (each["lead"] < 0.97)
        b.lead_command = np.where(stopping, -hardest, command)

        b.lead_grade = _either_way(g["grade"], a.max_grade)
        b.grade = self._grades(b.lead_grade, each["grade"], partner)
        b.age_s = each["age"] * a.max_age_s
        for name in ("gap_noise", "speed_noise", "accel_noise"):
            setattr(b, name, _either_way(each[name], NOISE_CUTOFF))
        b.wheel_noise = _either_way(each["wheel_noise"], 1)
        faulty = self._faults((each["faulty"] > 0.5) & ~valid)
        b.reads = faulty * np.digitize(each["reads"], [-1, 0.45, 0.7, 0.95]) * 1.0
        b.gap_shift_m = _either_way(each["gap_shift"], 4) ** 3 * (b.reads == Reads.SHIFTED)
        b.speed_shift_mps = _either_way(each["speed_shift"], 3) ** 3 * (b.reads == Reads.SHIFTED)

        late_s = s.radio.latency_s + np.maximum(2 * each["message"] - 1, 0) ** 3 * LATEST_MESSAGE_S
        silent_s = (step - g["outage"] * 2 * lead_in) * s.period_s * (g["outage"] < 0.9)
        late_s = np.where(
            step > 0, np.maximum(late_s, s.radio.latency_s + silent_s), s.radio.latency_s
        )
        b.message_age_s = late_s.clip(max=MAX_MESSAGE_AGE_S) * (partner | (g["radio"] > 0.5))
        return b, judged

    def _start(self, g: dict[str, np.ndarray], kind: np.ndarray) -> Batch:
        """Mostly at the least time gap, and at times far back behind a slower car."""
        s, partner, speed = self.s, kind == Kind.PARTNER, g["speed"] * self.top
        slower = np.maximum(3 * g["closing"] - 2, 0) * (kind == Kind.ALONE)
        lead_speed = speed * (1 - slower)
        alone_s, linked_s = (
            np.interp(speed, [*one], [*one.values()]) for one in (self.alone, self.linked)
        )
        gap = s.standstill_m + speed * np.where(partner, linked_s, alone_s)
        gap += (speed**2 - lead_speed**2) / (2 * s.guard.lead_brake)
        longer = np.where(kind == Kind.TOO_CLOSE, _in(g["room"], 0.2, 1), 1 + 2 * g["room"] ** 4)
        return Batch(
            speed_mps=speed,
            lead_speed_mps=lead_speed,
            gap_m=gap * longer,
            set_speed_mps=np.full_like(speed, s.vehicle.max_speed),
            time_gap_s=np.full_like(speed, s.selectable_time_gaps_s[0]),
        )

    def _delay_s(self, gene: np.ndarray) -> np.ndarray:
        return _in(gene, self.a.min_delay_s, self.a.max_delay_s)

    def _grades(self, first: np.ndarray, genes: np.ndarray, partner: np.ndarray) -> np.ndarray:
        """A partner keeps the first grade, and the follower stays near it."""
        a, grades = self.a, [first]
        low = np.where(partner, np.maximum(first - SHARED_GRADE, -a.max_grade), -a.max_grade)
        high = np.where(partner, first, a.max_grade)
        for change in _either_way(genes[1:], a.max_grade_rate * a.period_s):
            grades.append((grades[-1] + change).clip(low, high))
        return np.array(grades)

    def _faults(self, wanted: np.ndarray) -> np.ndarray:
        """None lasts longer than the vehicle file allows."""
        lasted, found = np.zeros(wanted.shape[1]), []
        for row in wanted:
            lasted = (lasted + 1) * (row & (lasted < self.a.window - 1))
            found.append(lasted > 0)
        return np.array(found)


def _in(gene: np.ndarray, low: float | np.ndarray, high: float | np.ndarray) -> np.ndarray:
    return low + gene * (high - low)


def _either_way(gene: np.ndarray, most: float) -> np.ndarray:
    return (2 * gene - 1) * (most * INSIDE)
