"""Highways and drivers that several test modules share."""

import torch

from cacc.data.synthetic import synthetic_traces
from cacc.data.trace import Leaders
from cacc.sim.radio_settings import RadioSettings
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.settings import (
    HighwaySettings,
    RadarSettings,
)

LEADERS = Leaders([trace.speed for trace in synthetic_traces(6, 200, 0.1)])
CLEAN = {"radar": RadarSettings(200, 0, 0), "radio": RadioSettings(loss=0, outage_every_s=None)}


def highway(learning=False, **settings):
    return Highway(HighwaySettings(**settings), 6, LEADERS, learning=learning)


def constant(command):
    return lambda task: [lambda x, _: torch.full((len(x), 1), command)] * task.followers


def ploeg(task):
    return task.baselines()["ploeg"]()
