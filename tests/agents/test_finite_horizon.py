import gc
import io
import weakref

import numpy as np
import pytest
import torch

from cacc import fit
from cacc.baselines.linear import riccati_gains
from cacc.evaluation.rollout import rollout
from helpers import TINY_INDUCTION, differences, new_agent, train

pytestmark = pytest.mark.slow

REGULATOR = """
task: {name: 'toy_tasks:Regulator', horizon: 5}
agent:
  {kind: finite-horizon, shared: false, critics: 1, policy_delay: 1, target_noise: 0, discount: 1,
   batch_size: 128, final_lr_share: 0, input_gain: 2, reward_scale: 0.2,
   actor: {layers: [32, 32], lr: 0.003}, critic: {layers: [48, 48], lr: 0.01}}
exploration: {sigma: 0.25}
induction: {carry_weights: true, last_step_boost: 2}
train: {steps: 250_000, envs: 1024, updates_per_step: 0.03125, updates_per_round: 32}
"""


def induction(*overrides):
    preset, *tiny = TINY_INDUCTION
    return new_agent(*tiny, *overrides, preset=preset)


def to_next_stage(agent):
    return train(agent, agent.stage.rounds.stop - agent.rounds_done)


def test_each_steps_actor_is_close_to_that_steps_riccati_gain(tmp_path):
    (tmp_path / "regulator.yaml").write_text(REGULATOR)
    agent = train(new_agent(preset=str(tmp_path / "regulator.yaml")))
    wanted = riccati_gains(agent.validation_task.linear_problem())[:, 0]
    assert np.abs(np.diff(wanted[1:], axis=0)).max(1).min() > 0.15  # the steps can be told apart
    states = torch.rand(500, 2) * 1.4 - 0.7
    for step, gain in enumerate(wanted):
        actions = agent.actors[0](states, torch.full((500,), step))
        learned = np.linalg.lstsq(states.numpy(), actions.numpy())[0][:, 0]
        assert learned == pytest.approx(gain, abs=0.06), step


def test_followers_go_in_order_and_each_sweep_runs_backward():
    agent = induction()
    sweep = [[7], [6], [5], [4], [3], [0, 1, 2]]
    found = [(stage.follower, stage.refining, list(stage.steps)) for stage in agent.stages]
    assert found == [(f, refining, s) for f in (0, 1) for refining in (False, True) for s in sweep]
    assert [stage.stationary for stage in agent.stages] == ([False] * 5 + [True]) * 4


def test_every_variant_has_the_same_budget():
    switches = "induction.refine_share=0", "induction.stationary_steps=0", "seed=0"
    assert len({induction(switch).rounds for switch in switches}) == 1


def test_the_stationary_steps_can_come_from_the_lqr_gains():
    agent = new_agent("induction.stationary_steps=null", preset="platoon/fh-ddpg-sa")
    assert next(stage for stage in agent.stages if stage.stationary).steps == range(14)


@pytest.mark.parametrize("carry", [True, False])
def test_a_step_starts_from_the_next_steps_weights_only_under_nb(carry):
    agent = induction(f"induction.carry_weights={carry}")
    online, target = agent.learner.online.weights, agent.learner.target.weights
    initial = [weights.clone() for weights in online]
    to_next_stage(agent)
    assert differences(target, initial)
    assert not differences(online, target if carry else initial)


def test_the_last_step_learns_from_the_reward_alone_and_others_add_the_next_value():
    agent = induction()
    agent.learner.target.critics[0].layers[-1].bias.data.fill_(1000)
    assert agent.next_round()[0].batches.reward.max() <= 0
    to_next_stage(agent).learner.target.critics[0].layers[-1].bias.data.fill_(1000)
    assert agent.next_round()[0].batches.reward.min() > 900


def test_a_steps_replay_is_freed_when_the_step_is_done():
    agent = train(induction("replay.prioritized=true"), 1)
    gc.disable()
    try:
        rows = weakref.ref(agent.replays[0]._storage._storage)
        to_next_stage(agent)
        assert rows() is None
    finally:
        gc.enable()


def test_reduced_boxes_hold_the_kick_off_policys_states_and_little_else():
    agent = induction("induction.stray_share=0", "task.random_start_share=0")
    while not agent.stage.refining:
        to_next_stage(agent)
    visited = rollout(agent.validation_task, agent.actors).observation[:, 5, 0, :3]
    drawn = torch.cat([agent.space.draw(range(5, 6))["observation"][:, 0, :3] for _ in range(20)])
    assert (drawn.amin(0) < visited.amin(0)).all() and (drawn.amax(0) > visited.amax(0)).all()
    assert np.ptp(drawn[:, 0].numpy()) < 0.5 * 2 * agent.settings.task.gap_error_range


def test_a_refinement_that_validates_worse_is_dropped():
    agent = induction("task.followers=1")
    while not agent.stage.refining:
        to_next_stage(agent)
    kick_off = agent.actors[0].weights[0].clone()
    train(agent, agent.rounds - agent.rounds_done - 1)
    agent.learner.online.actor.layers[-1].bias.data.fill_(-50)
    assert torch.equal(train(agent).actors[0].weights[0], kick_off)


def test_the_second_follower_trains_behind_the_firsts_policy():
    agent = induction("induction.stray_share=0", "task.random_start_share=0")
    while agent.stage.follower == 0:
        to_next_stage(agent)
    first = rollout(agent.validation_task, agent.actors).action[:, 0, 0, 0]
    lead_command = agent.space.draw(range(1))["observation"][:, 0, 4]
    assert lead_command.mean() == pytest.approx(float(first.mean()), abs=0.1)
    assert lead_command.std() == pytest.approx(float(first.std()), abs=0.1)


@pytest.mark.parametrize("prioritized", [False, True])
def test_an_induction_resumes_exactly_from_any_round(prioritized):
    setting = f"replay.prioritized={prioritized}"
    whole, files = induction(setting), []
    stops = {
        3,
        *(
            whole.stages[number].rounds.start + offset
            for number, offset in ((5, 2), (6, 0), (12, 0), (20, 1))
        ),
    }
    while not whole.finished:
        if whole.rounds_done in stops:
            files.append(io.BytesIO())
            torch.save(whole.snapshot(), files[-1])
        train(whole, 1)
    wanted = whole.snapshot()
    for file in files:
        resumed = induction(setting)
        resumed.restore(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
        assert not differences(train(resumed).snapshot(), wanted)


def test_a_task_that_cannot_be_placed_is_refused(refusal, tmp_path):
    (tmp_path / "reach.yaml").write_text(REGULATOR.replace("Regulator", "Reach"))
    assert "cannot start one vehicle from a given state" in refusal(fit, "reach.yaml")
    assert not (tmp_path / "runs").exists()


def test_too_small_a_budget_is_refused_with_one_that_serves(refusal):
    message = refusal(fit, *TINY_INDUCTION, "train.steps=500")
    enough = message.split("at least ")[1].split(",")[0]
    assert all(stage.rounds for stage in induction(f"train.steps={enough}").stages)


def test_curves_show_follower_phase_and_step(stepwise_run):
    header, *rows = stepwise_run.curves.read_text().splitlines()
    assert "train/follower,train/phase,train/step" in header
    assert ",1,1,7," in rows[0] and ",2,2,0," in rows[-1]
