"""What a report says and shows of laps."""

import torch

from cacc.env.episodes import Closeup, Curves, Episodes
from cacc.tasks.track.blend import PARTS
from cacc.tasks.track.racing import OPPONENTS, POSITION, SPEED

PASS_S = (6.0, 3.0)  # shown before and after drawing level


def lap_measures(episodes: Episodes, period_s: float) -> dict[str, float]:
    last = {key: episodes.last(one) for key, one in episodes.state.items()}
    lapped = last["lapped"][:, 0]
    steering = episodes.action[..., 0, 0].diff()[episodes.running[:, 1:]]  # in full locks
    found: dict[str, torch.Tensor | int] = {
        "episodes": len(lapped),
        "collisions": last["collided"].sum(),
        "departures": last["departed"].sum(),
        "mean_speed_mps": episodes.observation[episodes.running][..., SPEED].mean(),
        "rms_steering_rate": (steering.square().mean().sqrt() / period_s),
    }
    if lapped.any():
        found["laps"] = lapped.sum()
        found["lap_time_s"] = episodes.running[lapped].sum(1).double().mean() * period_s
        found["passes_in_a_lap"] = last["passed"][lapped].double().mean()
    return {name: float(value) for name, value in found.items()}


def lap_curves(episodes: Episodes) -> Curves:
    return {
        "speed (m/s)": episodes.observation[..., SPEED],
        "track position": episodes.observation[..., POSITION],
        "steering": episodes.action[..., 0],
        "accel": episodes.action[..., 1],
        "nearest car (m)": episodes.observation[..., OPPONENTS].amin(-1),
    }


def first_pass(episodes: Episodes, period_s: float) -> list[Closeup]:
    """Nothing, if no car was passed or the policy does not tell its parts."""
    parts = episodes.state["parts"]
    passes = torch.nonzero((episodes.state["passed"][..., 0] > 0) & episodes.running)
    if not len(passes) or not parts.any():
        return []
    episode, step = passes[0].tolist()
    before, after = (round(time_s / period_s) for time_s in PASS_S)
    curves = lap_curves(episodes)
    for at, label in enumerate(("steering", "accel")):
        commands = dict(zip(PARTS, parts[..., at::2].unbind(-1), strict=True))
        curves[label] = commands | {"blend": episodes.action[..., at]}
    caption = f"Episode {episode + 1}. The parts are shown before they are weighted and clipped."
    steps = slice(max(step - before, 0), step + after)
    return [Closeup("The three commands during a pass", caption, episode, steps, curves)]
