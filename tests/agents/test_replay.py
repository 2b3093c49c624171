import io

import pytest
import torch

from cacc.agents.off_policy.replay import Replay, Transitions
from cacc.config.schema import ReplaySettings


def numbered(start, stop):
    number = torch.arange(start, stop).float().unsqueeze(-1)
    return Transitions(number.repeat(1, 3), -number, 2 * number)


def replay_of(count, capacity=4, **settings):
    torch.manual_seed(0)
    replay = Replay(ReplaySettings(capacity=capacity, **settings))
    replay.add(numbered(0, count))
    return replay


def shares(replay):
    drawn = replay.sample(100, 400).batches.observation[..., 0].long().flatten()
    return (torch.bincount(drawn) / len(drawn)).tolist()


def test_the_oldest_transitions_go_and_columns_stay_together():
    replay = replay_of(3)
    replay.add(numbered(3, 6))
    batches = replay.sample(5, 40).batches
    assert batches.observation.unique().tolist() == [2, 3, 4, 5]
    assert torch.equal(batches.reward, -2 * batches.action)
    assert batches.weight is None


def test_priorities_are_the_td_errors_magnitude_to_the_power_alpha():
    replay = replay_of(4, prioritized=True, alpha=0.5)
    assert shares(replay) == pytest.approx([0.25] * 4, abs=0.01)
    replay.prioritize(torch.arange(4), torch.tensor([[[1.0, -4, 0, 0], [0, 0, -9, 16]]]))
    assert shares(replay) == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.01)


@pytest.mark.parametrize(("progress", "beta"), [(0, 0.4), (0.5, 0.7), (1, 1)])
def test_importance_weights_follow_the_annealed_beta(progress, beta):
    replay = replay_of(4, prioritized=True, alpha=1.0, beta=0.4)
    replay.prioritize(torch.arange(4), torch.tensor([[[1.0, 2, 3, 4]]]))
    batches = replay.sample(1, 200, progress).batches
    torch.testing.assert_close(batches.weight, (batches.observation[..., :1] + 1) ** -beta)


def test_a_new_transition_gets_the_highest_priority():
    replay = replay_of(2, prioritized=True, alpha=1.0)
    replay.prioritize(torch.arange(2), torch.tensor([[[1.0, 4.5]]]))
    replay.add(numbered(2, 3))
    assert shares(replay) == pytest.approx([0.1, 0.45, 0.45], abs=0.01)


def test_the_highest_priority_falls_with_those_that_are_stored():
    replay = replay_of(2, prioritized=True, alpha=0.5)
    replay.prioritize(torch.arange(2), torch.tensor([[[0.01, 50]]]))
    replay.prioritize(torch.tensor([1]), torch.tensor([[[0.04]]]))
    replay.add(numbered(2, 3))
    assert shares(replay) == pytest.approx([0.2, 0.4, 0.4], abs=0.01)


@pytest.mark.parametrize("prioritized", [False, True])
def test_a_restored_buffer_goes_on_in_the_same_way(prioritized):
    replay = replay_of(7, capacity=8, prioritized=prioritized)
    replay.add(numbered(7, 11))
    replay.prioritize(torch.arange(8), torch.rand(1, 1, 8) * 3)
    file = io.BytesIO()
    torch.save(replay.state_dict(), file)
    twin = Replay(ReplaySettings(capacity=8, prioritized=prioritized))
    twin.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    samples = []
    for one in (replay, twin):
        one.add(numbered(11, 13))
        torch.manual_seed(1)
        samples.append(one.sample(4, 50))
    torch.testing.assert_close(*samples, rtol=0, atol=0)
