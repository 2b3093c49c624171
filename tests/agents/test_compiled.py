"""The compiled update against the torch one, which defines it."""

import os
import shutil

import numpy as np
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from cacc.agents.compiled import kernel
from cacc.agents.off_policy.replay import Transitions
from cacc.agents.td3 import TD3Learner
from cacc.config.schema import AgentSettings, CriticSettings, NetworkSettings
from helpers import python

NETWORKS = st.fixed_dictionaries(
    {
        "layers": st.lists(st.sampled_from([1, 3, 16, 37, 80]), max_size=3),
        "activation": st.sampled_from(kernel.ACTIVATIONS),
        "optimizer": st.sampled_from(["adam", "rmsprop"]),
        "weight_decay": st.sampled_from([0.0, 0.05]),
        "last_layer_init": st.just(0.5),
    }
)
RULES = st.fixed_dictionaries(
    {
        "critics": st.integers(1, 3),
        "pessimism": st.sampled_from([0, 0.3, 1]),
        "policy_delay": st.integers(1, 3),
        "target_noise": st.sampled_from([0, 0.6]),
        "target_rate": st.sampled_from([0, 0.2, 1]),
        "value_knee": st.sampled_from([None, 0.3]),
    }
)
SIZES = st.tuples(st.integers(1, 9), st.integers(1, 3), st.sampled_from([0, 4]))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(NETWORKS, NETWORKS, RULES, SIZES, st.sampled_from([1, 7, 16, 64, 85]), st.data())
def test_the_two_updates_agree(actor, critic, rule, sizes, batch, data):
    observations, actions, hidden = sizes
    if batch % 16:  # only in blocks of 16 does torch draw the same noise at once as piecemeal
        rule = rule | {"target_noise": 0}
    action_layer = data.draw(st.integers(0, max(len(critic["layers"]) - 1, 0)))
    networks = NetworkSettings(**actor), CriticSettings(**critic, action_layer=action_layer)
    torch.manual_seed(0)
    widths = observations + hidden, actions, 1, 1, observations + hidden, 1
    columns = [torch.rand(3, batch, width) * 2 - 1 for width in widths]
    columns[3], columns[5] = columns[3].relu(), columns[5].abs()
    batches = Transitions(*columns[: data.draw(st.sampled_from([3, 5, 6]))])
    waits, found = data.draw(st.booleans()), []
    for fast in (True, False):
        torch.manual_seed(1)
        agent = AgentSettings("stationary", True, *networks, fast=fast, **rule)
        learner = TD3Learner(agent, observations, actions, hidden=hidden)
        learner.actor_waits = waits
        assert learner.compiled == fast
        errors = [learner.learn(batches, share) for share in (1.0, 0.5)]
        found.append((errors, learner.state_dict()))
    torch.testing.assert_close(*found, atol=1e-4, rtol=1e-3)


def test_its_tanh_is_numpys_at_any_size_of_input():
    values = torch.cat([torch.linspace(-30, 30, 2001), torch.tensor([-1e30, 1e-30, 1e30])])
    critic = CriticSettings(layers=[1], activation="tanh")
    learner = TD3Learner(AgentSettings(critic=critic, critics=1, policy_delay=2), 1, 1)
    learner.online.weights[1].copy_(torch.tensor([1.0, 0, 0, 1, 0]))  # Q(s, a) = tanh(s)
    none = torch.zeros(1, len(values), 1)
    found = learner.learn(Transitions(values.view(1, -1, 1), none, none))
    np.testing.assert_allclose(found.flatten(), np.tanh(values.double().numpy()), rtol=5e-7)


def test_a_nan_is_not_lost():
    for activation in kernel.ACTIVATIONS:
        learner = TD3Learner(AgentSettings(critic=CriticSettings(activation=activation)), 2, 1)
        none = torch.zeros(1, 4, 1)
        assert (
            learner.learn(Transitions(torch.full((1, 4, 2), torch.nan), none, none)).isnan().all()
        )


def test_a_subclass_or_another_layer_gets_the_torch_update():
    class Own(TD3Learner):
        def target_value(self, observation):
            return super().target_value(observation) * 0

    assert TD3Learner(AgentSettings(), 2, 1).compiled and not Own(AgentSettings(), 2, 1).compiled
    for layer in ({"batch_norm": True}, {"dropout": 0.1}):
        assert not TD3Learner(AgentSettings(actor=NetworkSettings(**layer)), 2, 1).compiled


def test_it_caches_for_the_user_or_not_at_all_where_the_installation_is_read_only(tmp_path):
    shutil.copy(kernel.__file__, tmp_path)
    (tmp_path / "__pycache__").touch()  # a file in a folder's place stops even root
    program = "import kernel; print(kernel.learn.stats.cache_path)"
    for home, wanted in (("home", str(tmp_path / "home")), ("__pycache__", "None")):
        env = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / home))
        assert python("-c", program, cwd=tmp_path, env=env).stdout.startswith(wanted)
