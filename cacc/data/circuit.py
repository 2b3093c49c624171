"""A closed circuit, evenly sampled, and random ones with a racing circuit's straights and bends."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

SPACING_M = 4.0
TIGHTEST_RADIUS_M = 9.0  # of a generated circuit


@dataclass(frozen=True, eq=False)
class Circuit:
    name: str
    samples: np.ndarray  # [point, 4] in m: x, y, and the widths to the right and to the left

    @classmethod
    def through(cls, name: str, points: np.ndarray) -> "Circuit":
        """From distinct points in driving order. The last is joined to the first."""
        closed = np.vstack([points, points[:1]])
        along = np.concatenate([[0], np.cumsum(steps_m(points))])
        even = np.linspace(0, along[-1], round(along[-1] / SPACING_M), endpoint=False)
        centre = CubicSpline(along, closed[:, :2], bc_type="periodic")(even)
        widths = [np.interp(even, along, side) for side in closed[:, 2:].T]
        return cls(name, np.column_stack([centre, *widths]))

    @property
    def length_m(self) -> float:
        return float(steps_m(self.samples).sum())

    @property
    def tangents(self) -> np.ndarray:
        chords = np.roll(self.samples[:, :2], -1, 0) - np.roll(self.samples[:, :2], 1, 0)
        return chords / np.linalg.norm(chords, axis=1, keepdims=True)

    @property
    def curvature(self) -> np.ndarray:
        """1/m, positive to the left."""
        return turns(self.samples) * len(self.samples) / self.length_m


def steps_m(points: np.ndarray) -> np.ndarray:
    """The distance from each point to the next, and from the last to the first."""
    return np.abs(_chords(points))


def turns(points: np.ndarray) -> np.ndarray:
    """The change of heading at each point, in rad."""
    chords = _chords(points)
    return np.angle(chords / np.roll(chords, 1))


def generated_circuits(count: int, seed: int, *, demanding: bool = False) -> list[Circuit]:
    """Demanding ones have chicanes, and widths that vary as far as real circuits' do."""
    random, circuits = np.random.default_rng(seed), list[Circuit]()
    while len(circuits) < count:
        corners = _corners(random)
        radii = np.exp(random.uniform(np.log(9), np.log(300), len(corners)))
        centre = _rounded(
            *(_with_chicanes(corners, radii, random) if demanding else (corners, radii))
        )
        widths = (
            _varied_widths(len(centre), random)
            if demanding
            else np.full((len(centre), 2), random.uniform(4, 8))
        )
        circuit = Circuit.through(f"generated {len(circuits) + 1}", np.hstack([centre, widths]))
        if np.abs(circuit.curvature).max() < 1 / (TIGHTEST_RADIUS_M - demanding):
            circuits.append(circuit)
    return circuits


def _corners(random: np.random.Generator) -> np.ndarray:
    """In order around a centre, so that the circuit does not cross itself."""
    sectors = random.uniform(0.2, 2, random.integers(8, 22))
    bearings = 2 * np.pi * np.cumsum(sectors) / sectors.sum() * random.choice([-1, 1])
    return random.uniform(350, 800) * random.uniform(0.4, 1.2, len(sectors)) * np.exp(1j * bearings)


def _with_chicanes(
    corners: np.ndarray, radii: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Late on some long straights, a sharp step to one side."""
    found = []
    for corner, radius, straight in zip(
        corners, radii, np.roll(corners, -1) - corners, strict=True
    ):
        found.append((corner, radius))
        if abs(straight) > 300 and random.random() < 0.4:
            entry = corner + straight * random.uniform(0.5, 0.7)
            turn = random.uniform(0.5, 1.7) * random.choice([-1, 1])
            step = straight / abs(straight) * np.exp(1j * turn) * random.uniform(22, 60)
            found += [(one, random.uniform(8, 25)) for one in (entry, entry + step)]
    places, sizes = np.transpose(found)
    return places, sizes.real


def _varied_widths(count: int, random: np.random.Generator) -> np.ndarray:
    waves = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None] * random.integers(2, 9, 2)
    usual_m = np.exp(random.uniform(np.log(3.6), np.log(9)))
    return usual_m * (1 + 0.15 * np.sin(waves + random.uniform(0, 2 * np.pi, 2)))


def _rounded(corners: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Each corner becomes an arc, of its radius if there is room."""
    points = []
    for before, corner, after, wanted_m in zip(
        np.roll(corners, 1), corners, np.roll(corners, -1), radii, strict=True
    ):
        incoming, outgoing = corner - before, after - corner
        heading, turn = incoming / abs(incoming), np.angle(outgoing / incoming)
        lean = np.tan(abs(turn) / 2)
        reach = min(wanted_m * lean, 0.49 * abs(incoming), 0.49 * abs(outgoing))
        arc = (np.exp(1j * np.linspace(0, turn, 24)) - 1) / 1j * np.sign(turn) * reach / lean
        points.append(corner + heading * (arc - reach))
    line = np.concatenate([*points, points[0][:1]])
    along = np.concatenate([[0], np.cumsum(np.abs(np.diff(line)))])
    even = np.interp(np.linspace(0, along[-1], int(along[-1] / 2), endpoint=False), along, line)
    # Smoothing leads each straight into its bend.
    return gaussian_filter1d(np.column_stack([even.real, even.imag]), 2.5, axis=0, mode="wrap")


def _chords(points: np.ndarray) -> np.ndarray:
    places = points[:, 0] + 1j * points[:, 1]
    return np.roll(places, -1) - places
