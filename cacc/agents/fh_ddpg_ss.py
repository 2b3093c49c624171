"""FH-DDPG-SS, from Liu, Lei, Zheng and Zhang: backward induction, with a network pair a step.

    for each follower, behind those that are trained:
        for the kick-off sweep in one large box, then the refining sweep in the visited states:
            for each step k, from the last to the first:
                DDPG on one-step episodes, against the fixed networks of step k + 1

`finite_horizon.plan` lists those stages. The paper's NB, SA and SS are the `induction` settings
`carry_weights`, `stationary_steps` and `refine_share`.
"""

from copy import deepcopy
from typing import Any, ClassVar

from cacc.agents.ddpg import PLAIN, DDPGLearner
from cacc.agents.finite_horizon.plan import Stage
from cacc.agents.finite_horizon.stages import StagedAgent
from cacc.agents.lightning.algorithm import building
from cacc.agents.off_policy.replay import Transitions
from cacc.config.assignments import Settings
from cacc.config.schema import RunSettings


class FiniteHorizonAgent(StagedAgent):
    learner_type = DDPGLearner

    def _begin(self, stage: Stage) -> None:
        induction = self.settings.induction
        is_last_step = stage.steps.stop == self.settings.task.horizon
        afresh = not stage.refining and (is_last_step or not induction.carry_weights)
        if stage.refining:  # goes on from this step's networks of the first sweep
            self.learner.online.load_state_dict(self._kick_off.pop(stage.steps.start))
        elif afresh:
            self.learner.online.load_state_dict(self._initial)
        if afresh or not induction.carry_moments:
            self.learner.actor_optimizer.forget()
            self.learner.critic_optimizer.forget()

    def _collect(self, stage: Stage) -> Transitions:
        (observations, actions), agent, task = self.scales, self.settings.agent, self.space.task
        state = self.space.draw(stage.steps)  # anywhere in the step's box
        s = self.inputs(task, state)[:, 0]
        a = (self.learner.act(s[:, : observations.width]) + self.noise.draw()[:, 0]).clamp(-1, 1)
        outcome = task.step(state.set("action", actions.from_unit(a).unsqueeze(1)))["next"]
        self.env_steps += len(s)

        # Nothing follows the horizon, so the last step's actor learns the myopic policy.
        discount = ~outcome["done"] * agent.discount
        r = outcome["reward"][:, 0] * agent.reward_scale
        step = Transitions(s, a, r, discount, self.inputs(task, outcome)[:, 0])
        if stage.stationary:  # the early steps share one pair, which bootstraps from itself
            return step
        # y = r + γ·Qₖ₊₁(s′, μₖ₊₁(s′)). Those networks are fixed, so y is computed once.
        return Transitions(s, a, step.bootstrapped(self._value_of_next_step))

    def _end(self, stage: Stage) -> None:
        self.actors[stage.follower].assign(stage.span, self.learner.online.actor)
        self.learner.target.move_toward(self.learner.online, 1.0)  # for the step before it
        if self.settings.induction.refine_share and not stage.refining:
            self._kick_off[stage.steps.start] = deepcopy(self.learner.online.state_dict())
        if stage.steps.start == 0:
            self._end_sweep(stage)
            self._stand_in_behind(stage.follower)

    def _end_sweep(self, stage: Stage) -> None:
        actor = self.actors[stage.follower]
        if self.settings.induction.refine_share and not stage.refining:
            self._kick_off_actor = deepcopy(actor.state_dict())
            self.space.reduce(actor)  # the second sweep's boxes hold what this policy visits
            return
        if stage.refining:  # the better sweep on the validation episodes is kept
            refined, refined_return = deepcopy(actor.state_dict()), self.space.judge(actor)
            actor.load_state_dict(self._kick_off_actor)
            if refined_return > self.space.judge(actor):
                actor.load_state_dict(refined)
            self._kick_off_actor = {}
        if not self.finished:
            self.space.move_behind(actor)


class FHDDPGSS(FiniteHorizonAgent):
    """DDPG for each step from the last to the first, and then again in the states it visits."""

    preset = "fh-ddpg-ss"
    kind = "finite-horizon"
    defaults: ClassVar[dict[str, Any]] = {
        "agent": PLAIN | {"shared": False, "discount": 1},
        "induction": {"carry_weights": True, "refine_share": 0.4},
    }

    def __init__(self, task: Any, settings: Settings | RunSettings = None) -> None:
        with building(self, task, settings) as parts:
            super().__init__(*parts)
