"""The update against two independent ones: TorchRL's losses, and autograd with torch.optim."""

from copy import deepcopy

import pytest
import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.data import Bounded
from torchrl.objectives import DDPGLoss, TD3Loss

from cacc.agents.ddpg import DDPGLearner
from cacc.agents.off_policy.replay import Transitions
from cacc.agents.td3 import TD3Learner
from cacc.config.schema import AgentSettings, CriticSettings, NetworkSettings

OBSERVATIONS, ACTIONS, BATCH, DISCOUNT = 5, 2, 32, 0.9
DDPG = {"critics": 1, "policy_delay": 1, "target_noise": 0.0}


def learner(network=None, action_layer=0, device="cpu", **settings):
    torch.manual_seed(0)
    network = {"layers": [16, 12], "last_layer_init": 0.3} | (network or {})
    critic = CriticSettings(**network, action_layer=action_layer)
    agent = AgentSettings(actor=NetworkSettings(**network), critic=critic, **settings)
    return TD3Learner(agent, OBSERVATIONS, ACTIONS, device)


def batches(updates, weighted=False):
    torch.manual_seed(1)
    shape = updates, BATCH
    return Transitions(
        torch.randn(*shape, OBSERVATIONS),
        torch.rand(*shape, ACTIONS) * 2 - 1,
        torch.randn(*shape, 1),
        (torch.rand(*shape, 1) > 0.2) * DISCOUNT,
        torch.randn(*shape, OBSERVATIONS),
        torch.rand(*shape, 1) if weighted else None,
    )


def detached(network):
    twin = deepcopy(network)
    for parameter in twin.parameters():
        parameter.data, parameter.grad = parameter.data.clone(), None
    return twin


def torchrl_loss(ours):
    actor = nn.Sequential(detached(ours.online.actor), nn.Tanh())
    actor = TensorDictModule(actor, ["observation"], ["action"])
    critics = [
        TensorDictModule(detached(critic), ["observation", "action"], ["state_action_value"])
        for critic in ours.online.critics
    ]
    if len(critics) == 1:
        loss = DDPGLoss(actor, critics[0], loss_function="l2", delay_actor=True)
    else:
        spec = Bounded(-1, 1, (ACTIONS,))
        noise = {"policy_noise": 0.4, "noise_clip": 0.5}
        loss = TD3Loss(actor, critics, action_spec=spec, loss_function="l2", **noise)
    loss.make_value_estimator(gamma=DISCOUNT)
    return loss


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize(
    "algorithm", [DDPG, {"critics": 2, "policy_delay": 1, "target_noise": 0.4}]
)
def test_losses_and_gradients_match_torchrl(algorithm, fast):
    ours, data = learner(action_layer=1, fast=fast, **algorithm), batches(1)
    loss = torchrl_loss(ours)
    is_td3 = isinstance(loss, TD3Loss)
    critic_parameters = loss.qvalue_network_params if is_td3 else loss.value_network_params
    with torch.no_grad():  # targets that differ from the online networks, in both
        for weights in ours.target.weights:
            weights.mul_(0.8)
        for name, parameters in loss.named_children():
            if name.startswith("target_"):
                for tensor in parameters.values(True, True):
                    tensor.mul_(0.8)

    ended = data.discount[0] == 0
    outcome = {"observation": data.next_observation[0], "reward": data.reward[0]}
    outcome |= {"terminated": ended, "done": torch.ones_like(ended)}  # the rest are time-outs
    batch = {"observation": data.observation[0], "action": data.action[0], "next": outcome}
    torch.manual_seed(2)
    theirs = loss(TensorDict(batch, [BATCH]))
    critic_loss = theirs["loss_qvalue" if is_td3 else "loss_value"]
    (critic_loss + theirs["loss_actor"]).backward()

    torch.manual_seed(2)
    errors = ours.learn(data, lr_share=0.0)  # so the actor meets the critic that TorchRL's does
    torch.testing.assert_close(errors.square().mean(-1).sum(), critic_loss.detach())
    value = ours.online.critics[0](data.observation[0], ours.act(data.observation[0]))
    torch.testing.assert_close(-value.mean(), theirs["loss_actor"])
    for name, parameter in ours.online.actor.named_parameters():
        wanted = loss.actor_network_params["module", "0", *name.split(".")].grad
        torch.testing.assert_close(parameter.grad, wanted)
    for number, critic in enumerate(ours.online.critics):
        for name, parameter in critic.named_parameters():
            wanted = critic_parameters["module", *name.split(".")].grad
            torch.testing.assert_close(parameter.grad, wanted[number] if is_td3 else wanted)


def textbook_updates(ours, data):
    s = ours.settings
    online = [detached(network) for network in (ours.online.actor, *ours.online.critics)]
    targets = [detached(network).eval() for network in online]
    actor, *critics = online
    kind = {"adam": torch.optim.Adam, "rmsprop": torch.optim.RMSprop}[s.actor.optimizer]
    options = {"lr": s.actor.lr, "weight_decay": s.actor.weight_decay}
    actor_optimizer = kind(actor.parameters(), **options)
    critic_optimizer = kind(nn.ModuleList(critics).parameters(), **options)
    for update in range(len(data.reward)):
        o, a, r, discount, o2, weight = (one if one is None else one[update] for one in data)
        with torch.no_grad():
            a2 = targets[0](o2).tanh()
            if s.target_noise:
                noise = torch.randn_like(a2) * s.target_noise
                a2 = (a2 + noise.clamp(-s.target_noise_clip, s.target_noise_clip)).clamp(-1, 1)
            y = r + discount * torch.stack([target(o2, a2) for target in targets[1:]]).amin(0)
        critic_optimizer.zero_grad()
        weight = 1 if weight is None else weight
        sum((weight * (critic(o, a) - y) ** 2).mean() for critic in critics).backward()
        critic_optimizer.step()
        if (update + 1) % s.policy_delay == 0:
            actor_optimizer.zero_grad()
            (-critics[0](o, actor(o).tanh()).mean()).backward()
            actor_optimizer.step()
            for network, target in zip(online, targets, strict=True):
                for name, tensor in target.state_dict().items():
                    if tensor.is_floating_point():
                        tensor.lerp_(network.state_dict()[name], s.target_rate)
    return online, targets


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("algorithm", [DDPG, {}], ids=["ddpg", "td3"])
@pytest.mark.parametrize(
    ("network", "action_layer", "fast"),
    [
        ({"activation": "silu"}, 0, True),
        ({"activation": "silu"}, 0, False),
        ({"activation": "relu", "layers": [16, 12, 8], "weight_decay": 0.01}, 1, True),
        ({"activation": "tanh", "optimizer": "rmsprop", "weight_decay": 0.01}, 1, True),
        ({"layers": []}, 0, True),
        ({"dropout": 0.2}, 1, False),
        ({"batch_norm": True, "weight_decay": 0.1}, 1, False),
        ({"batch_norm": True, "weight_decay": 0.1}, 1, True),
        ({"batch_norm": True, "weight_decay": 0.1}, 0, True),
    ],
)
def test_updates_match_autograd_with_torch_optim(network, action_layer, fast, algorithm, weighted):
    ours = learner(network, action_layer, fast=fast, target_rate=0.1, **algorithm)
    data = batches(10, weighted)
    assert ours.fast == fast
    torch.manual_seed(2)
    online, targets = textbook_updates(ours, data)
    torch.manual_seed(2)
    ours.learn(data)
    for networks, wanted in ((ours.online, online), (ours.target, targets)):
        for found, network in zip((networks.actor, *networks.critics), wanted, strict=True):
            pair = [dict(one.named_parameters()) for one in (found, network)]
            for parameters in pair:  # the next norm cancels it, so Adam steps it by rounding noise
                parameters.pop("norms.0.bias", None)
            torch.testing.assert_close(*pair, atol=2e-5, rtol=1e-4)


@pytest.mark.parametrize("network", [{"dropout": 0.1}, {"batch_norm": True}])
def test_only_dropout_falls_back_to_autograd_and_both_act_as_in_deployment(network):
    ours = learner(network)
    ours.learn(batches(2))
    observation = torch.randn(3, OBSERVATIONS)
    assert ours.fast == ("dropout" not in network)
    torch.testing.assert_close(ours.act(observation)[:1], ours.act(observation[:1]))


def test_pessimism_moves_the_target_from_the_critics_mean_to_their_minimum():
    observation = torch.randn(9, OBSERVATIONS)
    for pessimism in (0, 0.25, 1):
        ours = learner(pessimism=pessimism, target_noise=0)
        with torch.no_grad():
            action = ours.target.actor(observation).tanh()
            one, other = (critic(observation, action) for critic in ours.target.critics)
        expected = (one + other) / 2 - pessimism * (one - other).abs() / 2
        torch.testing.assert_close(ours.target_value(observation), expected)


def test_fixed_targets_stay_fixed():
    ours, data = learner(**DDPG), batches(3)
    before = [weights.clone() for weights in ours.target.weights]
    ours.learn(Transitions(*data[:3]))
    assert all(map(torch.equal, before, ours.target.weights))
    assert not any(map(torch.equal, before, ours.online.weights))


def test_last_layer_initialisation():
    last = learner({"last_layer_init": 0.003}).online.actor.layers[-1]
    assert 0.002 < last.weight.abs().max() <= 0.003


@pytest.mark.parametrize("fast", [True, False])
def test_the_update_assumes_no_device(fast):
    ours = learner({"optimizer": "rmsprop"}, device="meta", fast=fast)
    errors = ours.learn(Transitions(*(column.to("meta") for column in batches(2, weighted=True))))
    assert (errors.device.type, errors.shape) == ("meta", (2, 2, BATCH))


def test_a_value_knee_weights_each_state_by_the_size_of_its_value():
    ours, data = learner(value_knee=0.2, **DDPG), batches(1)
    actor, critic = detached(ours.online.actor), detached(ours.online.critics[0])
    observation, value = data.observation[0], critic(data.observation[0], data.action[0])
    weight = 0.2 / (0.2 + value.detach().abs())
    (weight * (value - data.reward[0])).square().mean().backward()
    wanted = [one.grad.clone() for one in critic.parameters()]
    (-weight * critic(observation, actor(observation).tanh())).mean().backward()
    ours.learn(Transitions(*data[:3]), lr_share=0.0)
    torch.testing.assert_close([one.grad for one in ours.online.critics[0].parameters()], wanted)
    pairs = ([one.grad for one in network.parameters()] for network in (ours.online.actor, actor))
    torch.testing.assert_close(*pairs)


def test_hidden_columns_reach_the_critics_and_never_the_actor():
    ours = TD3Learner(AgentSettings(**DDPG), 2, ACTIONS, hidden=3)
    data = batches(1)
    seen, known = data.observation[0].split([2, 3], 1)
    wanted = ours.online.critics[0](known, data.action[0]) - data.reward[0]
    torch.testing.assert_close(ours.learn(Transitions(*data[:3]))[0, 0], wanted[:, 0])
    assert ours.act(seen).shape == (BATCH, ACTIONS)


@pytest.mark.parametrize("knee", [None, 0.2])
def test_ddpg_is_td3_without_its_three_changes(knee):
    td3, data = learner(fast=False, value_knee=knee, **DDPG), batches(5, weighted=True)
    ddpg = DDPGLearner(td3.settings, OBSERVATIONS, ACTIONS)
    ddpg.load_state_dict(td3.state_dict())
    torch.testing.assert_close(ddpg.learn(data), td3.learn(data))
    torch.testing.assert_close(ddpg.state_dict(), td3.state_dict())
    assert DDPGLearner.suited_to(td3.settings) is DDPGLearner
    assert DDPGLearner.suited_to(AgentSettings()) is TD3Learner


def test_an_override_on_an_instance_leaves_the_compiled_update():
    ours, data = learner(), batches(1)
    assert ours.compiled
    wanted = ours.online.critics[0](data.observation[0], data.action[0]) - data.reward[0]
    ours.target_value = lambda observation: torch.zeros(len(observation), 1)
    assert not ours.compiled
    torch.testing.assert_close(ours.learn(data)[0, 0], wanted[:, 0])


def test_a_released_subclass_with_its_own_backward_pass_still_learns():
    from cacc.agents.learner import Learner, Transitions

    class Regression(Learner):
        def _update(self, batch, number, lr_share):
            critic = self.online.passes[1]
            error = critic.forward(batch.observation, batch.action) - batch.reward
            critic.backward(2 * error / len(error))
            self.critic_optimizer.step(lr_share)
            self.online.critics[0].layers[0].bias.clamp_(-9, 9)  # needs no gradient to be on
            return [error]

    settings = AgentSettings(**DDPG)
    ours, data = Regression(settings, OBSERVATIONS, ACTIONS), Transitions(*batches(1)[:3])
    plain = TD3Learner(settings, OBSERVATIONS, ACTIONS)
    plain.load_state_dict(ours.state_dict())
    for one in (ours, plain):
        one.learn(data)
    torch.testing.assert_close(ours.online.weights[1], plain.online.weights[1])
