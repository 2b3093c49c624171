"""Breed scenarios toward the least gap."""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import torch

from cacc.env.policy import Policies
from cacc.safety.inputs import Readings
from cacc.safety.requirements import Guarantee
from cacc.sim.constants import CRASH_GAP_M
from cacc.tasks.highway import signals, steady
from cacc.tasks.highway.scenarios.manoeuvres import Manoeuvre
from cacc.tasks.highway.scenarios.script import Script
from cacc.tasks.highway.search import road
from cacc.tasks.highway.search.genes import CONSTANT, VARYING, Decoder, Genes, Kind
from cacc.tasks.highway.settings import HighwaySettings

ISLAND, PARENTS = 64, 12  # scenarios, and those of them that breed
# Each island keeps its kind and its band of speeds, or slow stops at the margin would take over.
FAST, BRISK, SLOW, ANY = (0.8, 1.0), (0.4, 0.8), (0.0, 0.4), (0.0, 1.0)
ALONE = [(Kind.ALONE, band) for band in (FAST, FAST, FAST, BRISK, SLOW)]
LINKED = [(Kind.PARTNER, band) for band in (FAST, BRISK, ANY)] + ALONE[2:4]
REDUCED = [(Kind.TOO_CLOSE, ANY), (Kind.CUT_IN, ANY), (Kind.PEDAL, ANY)]
CHANGES = 4  # in the varying genes of a child


class Found(NamedTuple):
    scenarios: int
    least_gap_m: float
    closest: Manoeuvre

    @property
    def crashed(self) -> bool:
        return self.least_gap_m < CRASH_GAP_M


def search(
    s: HighwaySettings, team: Policies, scenarios: int, seed: int = 0, copies: int = 1
) -> Found:
    """It stops at the first crash. `copies` of each island search side by side."""
    random, decode = np.random.default_rng(seed), Decoder(s)
    islands = [*(LINKED if s.linked else ALONE), *REDUCED] * copies
    genes = _first(islands, decode.steps, random)
    parents, scores = _chosen(genes, np.zeros(0, int)), np.zeros((len(islands), 0))
    best = Found(0, np.inf, Manoeuvre())
    while best.scenarios < scenarios and not best.crashed:
        batch, judged = decode(genes)
        gaps, nearness = _tried(s, team, batch, judged, genes.kind)
        if gaps[at := gaps.argmin()] < best.least_gap_m:
            best = Found(best.scenarios, float(gaps[at]), _manoeuvre(s, batch, int(at)))
        best = best._replace(scenarios=best.scenarios + len(gaps))

        # The children come first, so that one as good as its parent takes its place.
        pool = Genes(*(np.concatenate(both, -1) for both in zip(genes, parents, strict=True)))
        scores = np.hstack([nearness.reshape(len(islands), -1), scores])
        places = np.arange(len(pool.kind))
        places = np.hstack([one.reshape(len(islands), -1) for one in np.split(places, [len(gaps)])])
        order = scores.argsort(1, kind="stable")[:, :PARENTS]
        parents = _chosen(pool, np.take_along_axis(places, order, 1).ravel())
        scores = np.take_along_axis(scores, order, 1)
        genes = _children(parents, islands, decode.weights, random)
    return best


def _tried(
    s: HighwaySettings, team: Policies, batch: road.Batch, judged: np.ndarray, kind: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each least gap, and a score that also sees a near miss at speed. Both are inf if unfair."""
    trace, a = road.drive(s, team, batch), s.assumptions
    step, each = np.arange(len(trace.gap))[:, None], np.arange(len(judged))
    # A scenario counts if a guard that engaged there would give the guarantee that it needs.
    columns = dict(zip(signals.table(s), trace.observation[judged, each].T, strict=True))
    pending = (step <= judged) & (step > judged - s.remembered_commands)
    commands = trace.observation[..., signals.Readings._fields.index("last_command")]
    columns["last_command"] = np.where(pending, commands, -np.inf).max(0)
    x = (torch.tensor(columns.get(name, columns["speed"]))[:, None] for name in Readings._fields)
    given = steady.engaged(a, Readings(*x)).state.guarantee[:, 0].numpy()
    fair = given >= np.where(kind > Kind.PARTNER, Guarantee.REDUCED, Guarantee.FULL)
    fair &= trace.gap[np.maximum(judged - 1, 0), each] >= a.margin_m

    spare = trace.gap + (trace.lead_speed**2 - trace.speed**2) / (2 * a.lead_brake)
    gap, spare = (
        np.where(fair & (step >= judged), one, np.inf).min(0) for one in (trace.gap, spare)
    )
    return gap, gap + np.where(kind > Kind.PARTNER, 0, spare)


def _first(islands: list[Any], steps: int, random: np.random.Generator) -> Genes:
    kind = np.repeat([one for one, _ in islands], ISLAND)
    varying = _pattern(random, len(VARYING), steps, len(kind))
    return _within_bands(Genes(kind, _drawn(random, len(CONSTANT), len(kind)), varying), islands)


def _children(
    parents: Genes, islands: list[Any], weights: np.ndarray, random: np.random.Generator
) -> Genes:
    first = np.repeat(np.arange(len(islands)) * PARENTS, ISLAND)
    mothers, fathers = first + (random.random((2, len(first))) ** 2 * PARENTS).astype(int)
    kind, constant, varying = _chosen(parents, mothers)
    nudged = (constant + 0.05 * random.normal(size=constant.shape)).clip(0, 1)
    chance = random.random(constant.shape) * len(CONSTANT)
    constant = np.select(
        [chance < 0.7, chance < 2], [_drawn(random, *chance.shape), nudged], constant
    )

    each, (count, steps, _) = np.arange(len(kind)), varying.shape
    for _ in range(CHANGES):
        gene = random.choice(count, len(each), p=weights / weights.sum())
        start, length, way = random.random((3, len(each), 1))
        since = np.arange(steps) - (start**2 * steps / 2).astype(int)
        # An interval takes one value, the father's values, or a new pattern.
        inside = (since >= 0) & (since < steps ** np.where(way < 0.5, length**2, length**0.5))
        new = np.where(way < 0.35, _drawn(random, len(each), 1), parents.varying[gene, :, fathers])
        new = np.where(way < 0.5, new, _pattern(random, 1, steps, len(each))[0].T)
        varying[gene, :, each] = np.where(inside, new, varying[gene, :, each])
    return _within_bands(Genes(kind, constant, varying), islands)


def _pattern(random: np.random.Generator, count: int, steps: int, scenarios: int) -> np.ndarray:
    """A usual value, from which some share of the steps depart."""
    usual, share = _drawn(random, count, 1, scenarios), random.random((count, 1, scenarios))
    departs = random.random((count, steps, scenarios), np.float32) < share
    return np.where(departs, _drawn(random, *departs.shape), usual)


def _drawn(random: np.random.Generator, *shape: int) -> np.ndarray:
    """Two in three lie at an end, where the worst cases are."""
    return (3 * random.random(shape, np.float32) - 1).clip(0, 1)


def _within_bands(genes: Genes, islands: list[Any]) -> Genes:
    speed = genes.constant[CONSTANT.index("speed")]
    speed[:] = speed.clip(*np.repeat([band for _, band in islands], ISLAND, 0).T)
    return genes


def _chosen(genes: Genes, places: np.ndarray) -> Genes:
    return Genes(*(one[..., places] for one in genes))


def _manoeuvre(s: HighwaySettings, batch: road.Batch, at: int) -> Manoeuvre:
    def value(name: str) -> Any:
        values = getattr(batch, name)[..., at]
        if not values.ndim:
            return values.item()
        changes = np.flatnonzero(np.diff(values, prepend=0))
        return values[: changes[-1] + 1].tolist() if len(changes) else []

    script = Script(**{one.name: value(one.name) for one in fields(Script)})
    start = {name: value(name) for name in road.START}
    return Manoeuvre(**start, duration_s=round(len(batch.grade) * s.period_s, 6), script=script)
