import pytest
import torch
from torchrl.envs import Compose, ObservationNorm, TransformedEnv

from cacc.config.registry import BUILT_IN
from helpers import task_of


def rewards(env, steps=25):
    """Under the same actions, with half of the envs restarted on the way."""
    state, generator, found = env.reset(), torch.Generator().manual_seed(0), []
    for step in range(steps):
        state["action"] = 0.1 * torch.randn(env.action_spec.shape, generator=generator)
        stepped = env.step(state)
        found.append(stepped["next", "reward"])
        state = env.step_mdp(stepped)
        if step == 10:
            state = env.reset(state.set("_reset", torch.tensor([[True], [False]] * 2)))
    return torch.stack(found)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_transform_of_any_key_leaves_the_plant_alone(name):
    bare, inner = (task_of(name, learning=4, horizon=30) for _ in range(2))
    keys = [key for key, one in inner.observation_spec.items() if one.dtype == torch.float32]
    scaled = TransformedEnv(inner, Compose(ObservationNorm(3.0, 0.5, in_keys=keys)))
    assert rewards(scaled).equal(rewards(bare))


@pytest.mark.parametrize(
    ("name", "factor", "weights"),
    [
        ("highway", "jerk_emphasis", ["jerk"]),
        ("path", "lateral_emphasis", ["lateral_error", "steer"]),
        ("traction", "comfort_emphasis", ["comfort"]),
    ],
)
def test_an_emphasis_multiplies_its_weights_in_training_only(name, factor, weights):
    if name not in BUILT_IN:
        pytest.skip(f"there is no task {name}")
    plain = task_of(name, horizon=30).settings.reward
    tripled = {weight: 3 * getattr(plain, weight) for weight in weights}
    stressed, by_hand = (task_of(name, 4, horizon=30, reward=one) for one in ({factor: 3}, tripled))
    assert rewards(stressed).equal(rewards(by_hand))
    judged = task_of(name, horizon=30, reward={factor: 3}).settings.reward
    assert all(getattr(judged, weight) == getattr(plain, weight) for weight in weights)
