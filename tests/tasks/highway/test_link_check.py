from dataclasses import replace

import pytest
import torch

from cacc import config
from cacc.config.schema import RoadSettings
from cacc.env.policy import RecurrentPolicy
from cacc.tasks.highway.checks import link
from cacc.tasks.highway.checks.convoy import NEVER
from cacc.tasks.highway.checks.facts import assumptions_table, least_gap_plot
from cacc.tasks.highway.checks.suite import run_suite
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.manoeuvres import Event, Manoeuvre
from cacc.tasks.highway.scenarios.scenario import Scenario

pytestmark = pytest.mark.slow


def vehicle(name="truck-fleet", *overrides):
    s = config.load(f"vehicles/{name}", overrides).task
    return Highway(s, 1, scripts=[Scenario(torch.zeros(s.horizon + 1).numpy())])


def nominal(task):
    return task.baselines()["nominal"]()


def test_only_a_linked_vehicle_is_checked_and_told_of_the_link():
    for name, linked in ("truck", False), ("truck-fleet", True):
        task = vehicle(name)
        assert link.Link(task, RoadSettings()).applies() == linked
        assert ("A partner" in str(assumptions_table(task.settings).rows)) == linked
        assert len(least_gap_plot(task.settings).figure.axes[0].lines) == 1 + 2 * linked


def test_the_nominal_law_passes_with_quick_and_slow_trucks_mixed(monkeypatch):
    monkeypatch.setattr(link, "ORDERS", link.ORDERS[2:3])
    check = link.Link(vehicle(), RoadSettings())
    found = check.results["nominal"] = check.run(nominal)
    assert [(one.check, one.finding) for one in check.failures(found)] == []
    assert check.tables()[0].title == "Four linked vehicles at 0.8 s and 23 m/s"
    assert len(check.plots()[0].figure.axes) == 9


def test_growth_is_a_corners_lasting_gain_and_not_one_drives_luck():
    swing = torch.linspace(0, 20, 400).sin()[:, None]
    fading, growing = (swing * gain ** torch.arange(4) for gain in (0.96, 1.01))
    drives = torch.stack([fading, growing] * link.DRAWS)
    assert link._growth(drives).tolist() == pytest.approx([0.96, 1.01])
    drives[0, :, 3] *= 1.08
    assert (link._growth(drives) > 1).tolist() == [False, True]


def test_a_controller_that_believes_in_more_road_crashes_in_a_stop():
    def hopeful(task):
        honest = nominal(task)[0]

        def answer(observation, state):
            observation = observation.clone()
            observation[:, 0] += 3  # the gap
            return honest.controller(observation, state)

        return [RecurrentPolicy(answer, honest.state.shape[1])] * task.followers

    task = vehicle()
    trials = {"": link.stops(task.settings)[link.STOP][::200]}
    assert any(
        one.crashed for one in link.drive_trials(task, task.settings.radio, hopeful, trials)[""]
    )


def test_a_time_gap_too_short_for_any_braking_fails_and_is_not_excused():
    """From 25 m/s, 3 m/s² need 65 m more than the leader's 8, and the time gap gives 55."""
    weak = vehicle("truck", "task.vehicle.max_brake=3")
    stop = Manoeuvre(25, duration_s=14, events=[Event(2, accel=-8)])
    rows = {"own gap": stop, "placed there": replace(stop, gap_m=50)}
    found = run_suite(weak, lambda _: nominal(vehicle("truck"))[:1], rows)
    assert [one.verdict for one in found.values()] == ["crashed", "infeasible"]


def test_each_event_shows_in_what_the_vehicles_read():
    task = vehicle("truck-fleet", "task.radio.loss=0", "task.radar.gap_noise_m=0")
    s = task.settings
    usual = replace(link.stops(s)[link.DISORDER][0], most_late=0, stop=NEVER, grade=0.0, gain=1.0)
    usual = replace(usual, lead_speed=usual.lead_speed[:81], slow=(False, True) * 2)
    events = {"stop": 10, "most_late": 5, "join": 10, "leave": 10, "cut_in": 10}
    trials = {key: [replace(usual, **{key: value})] for key, value in events.items()}
    found = link.drive_trials(task, s.radio, lambda _: [lambda x, _: 0 * x[:, :1]] * 4, trials)

    def read(event, name, place):
        (one,) = found[event]
        return one.episodes.observation[one.index, :, place, task.column(name)]

    assert float(found["stop"][0].accel[:, 0].min()) == pytest.approx(-6.3, abs=0.15)
    ages = read("most_late", "message_age", 1)
    assert (ages / s.period_s).round().unique().tolist() == [1, 2, 3, 4, 5, 6]
    assert (ages.diff() > 1.5 * s.period_s).any()  # an older message after a newer one
    assert read("join", "gap", 3)[0] == pytest.approx(4 + 2.2 * 23)
    assert read("join", "lead_brake", 3)[9:11].tolist() == pytest.approx([0, 6.3])
    assert read("leave", "gap", 2)[-1] == pytest.approx(2 * 22.4 + 4.5, abs=0.01)
    assert read("leave", "lead_brake", 2)[[20, 50, 75]].tolist() == pytest.approx([6.3, 0, 6.3])
    assert read("cut_in", "gap", 2)[20] == pytest.approx((22.4 - 4.5) / 2, abs=0.01)
