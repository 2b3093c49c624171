"""Radio logs: replayed, fitted, and written by the real ns-3."""

from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pytest
import torch

import cacc
from cacc.data.messages import read_message_log
from cacc.evaluation.policies import team_of
from cacc.examples import radio as example
from cacc.sim import radio
from cacc.sim.radio_settings import RadioSettings
from cacc.support.errors import UserError
from cacc.tasks.highway.checks.drive import drive
from cacc.tasks.highway.checks.radio import on_each_log
from cacc.tasks.highway.following import LEAD_ACCEL, MESSAGE_AGE
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc_serve import Controller
from helpers import TINY, needs, new_agent, train
from tasks.highway.cars import constant, highway

pytestmark = pytest.mark.slow


def write_log(path, latencies_s):
    """A message every 0.1 s. NaN is a lost one."""
    rows = [
        f"{at / 10:.1f},{'' if np.isnan(one) else round(at / 10 + one, 4)}\n"
        for at, one in enumerate(latencies_s)
    ]
    path.write_text("sent_s,received_s\n" + "".join(rows))
    return path


def test_a_follower_hears_what_the_log_delivers_and_as_late(tmp_path):
    log = write_log(tmp_path / "radio.csv", [0.25, np.nan, np.nan, np.nan] * 20)
    speed = 10 + (np.arange(61) / 10) ** 2 / 10  # its acceleration tells the time
    task = highway(radio=RadioSettings(log=str(log)))
    (found,) = drive(task, constant(0.0), [Scenario(speed)], 1)
    seen = found.episodes.observation[0, 10:, 0].numpy()
    ages = seen[:, MESSAGE_AGE].round(3)
    assert sorted(ages[:4]) == pytest.approx([0.3, 0.4, 0.5, 0.6]) and all(ages[4:] == ages[:-4])
    sent_s = np.arange(10, 60) / 10 - ages
    assert seen[:, LEAD_ACCEL] == pytest.approx((sent_s + 0.05) / 5, abs=1e-3)


def test_identify_recovers_the_settings_that_made_a_log(tmp_path):
    link = RadioSettings(0.2, loss=0.3, burst_s=0.25, outage_every_s=40, outage_s=3)
    now, chance, lost = torch.zeros(20, 2, dtype=torch.bool), torch.Generator().manual_seed(0), []
    for _ in range(3000):
        lost.append((now := radio.trouble(now, link.loss, link, 0.1, chance)).any(-1))
    log = write_log(tmp_path / "radio.csv", np.where(torch.stack(lost).T.flatten(), np.nan, 0.17))
    found = cacc.config.load(str(cacc.identify_vehicle(log, out=tmp_path / "car.yaml").file))
    for key in ("latency_s", "loss", "burst_s", "outage_every_s", "outage_s"):
        assert getattr(found.task.radio, key) == pytest.approx(getattr(link, key), rel=0.25), key


def test_training_replays_a_log_and_keeps_its_path_out_of_the_file(tmp_path):
    log = f"task.radio.log={write_log(tmp_path / 'radio.csv', [0.25, np.nan] * 40)}"
    agent = train(new_agent(*TINY, log, preset="highway/td3"), rounds=3)
    assert agent.task.replay.oldest == 3 and agent.settings.task.portable().radio.log is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sent,received\n0,0.1\n3,3.1\n", "Rename sent to sent_s"),
        ("time_s,speed_mps\n0,1\n3,2\n", "is no radio log"),
        ("sent_s,received_s\n0,50\n3,53\n", "one clock"),
        ("sent_ms,received_ms\n0,0.1\n3,3.1\n", "Check the unit"),
    ],
)
def test_a_faulty_log_is_refused(tmp_path, text, message):
    (tmp_path / "radio.csv").write_text(text)
    with pytest.raises(UserError, match=message):
        read_message_log(tmp_path / "radio.csv")


@needs("c++")
@pytest.mark.skipif(not find_library("ns3-wave"), reason="needs ns-3: apt install libns3-dev")
def test_ns_3_loses_more_on_a_crowded_channel_and_nothing_crashes(shipped, command):
    assert command(example, "others=[0,100]", "duration_s=3")[0] == 0
    quiet, crowded = (read_message_log(Path(f"radio/{count}-others.csv")) for count in (0, 100))
    assert quiet.lost_share < 0.02 and crowded.lost_share > 0.1
    assert 0.8e-3 < np.median(quiet.latencies_s) < 1.5e-3  # 300 bytes at 3 Mbit/s, and headers
    task, controller = highway(radio=RadioSettings(log=str(crowded.path))), Controller(shipped)
    (found,) = on_each_log(task, lambda one: team_of([controller], one))
    assert found.crashes == 0 and 0.9 < found.string_gain < 1.1


def test_a_mark_in_place_of_a_time_is_a_loss(tmp_path):
    (tmp_path / "radio.csv").write_text("tx_ms,rx_ms\n0,2\n1000,-1\n2000,0\n3000,3002\n")
    assert read_message_log(tmp_path / "radio.csv").lost_share == 0.5
