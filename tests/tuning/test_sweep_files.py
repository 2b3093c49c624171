"""Sweep files against what W&B's documentation says that they mean."""

import json
import math
import random
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
import yaml
from scipy import stats

from cacc import fit, sweep
from cacc.support.errors import UserError
from cacc.tuning.hyperband import read_hyperband
from cacc.tuning.search import Search, drawn
from cacc.tuning.sweep_file import read_sweep


@pytest.fixture
def read(tmp_path):
    def written(parameters, method="random", **more):
        file = tmp_path / "sweep.yaml"
        file.write_text(yaml.safe_dump({"method": method, "parameters": parameters, **more}))
        return read_sweep(str(file))

    return written


def draws(read, form, count=600):
    parameter, chance = read({"x": form}).parameters["x"], random.Random(0)
    return [drawn(parameter, chance) for _ in range(count)]


@pytest.mark.parametrize(
    ("kind", "keys", "law"),
    [
        ("uniform", {"min": 1, "max": 9}, stats.uniform(1, 8)),
        ("log_uniform", {"min": -1, "max": 3}, stats.loguniform(math.exp(-1), math.exp(3))),
        ("log_uniform_values", {"min": 0.1, "max": 9}, stats.loguniform(0.1, 9)),
        ("inv_log_uniform", {"min": -1, "max": 3}, stats.loguniform(math.exp(-3), math.e)),
        ("inv_log_uniform_values", {"min": 0.1, "max": 9}, stats.loguniform(0.1, 9)),
        ("normal", {}, stats.norm()),
        ("normal", {"mu": 3, "sigma": 2}, stats.norm(3, 2)),
        ("log_normal", {"mu": 1, "sigma": 0.5}, stats.lognorm(0.5, scale=math.e)),
        ("beta", {"a": 2, "b": 5}, stats.beta(2, 5)),
    ],
)
def test_each_distribution_and_its_quantised_form(read, kind, keys, law):
    plain = draws(read, {"distribution": kind, **keys}, 300)
    assert stats.kstest(plain, law.cdf).pvalue > 0.01
    parameter = read({"x": {"distribution": kind, **keys}}).parameters["x"]
    assert parameter.quantile(parameter.at(0.3)) == pytest.approx(0.3)
    if "inv" not in kind:
        quantised = draws(read, {"distribution": f"q_{kind}", "q": 0.25, **keys}, 30)
        assert quantised == (np.round(np.array(plain[:30]) * 4) / 4).tolist()


def test_q_uniform_gives_whole_multiples(read):
    found = draws(read, {"distribution": "q_uniform", "min": 10, "max": 200, "q": 32})
    assert set(found) == set(range(0, 193, 32)) and {type(one) for one in found} == {int}


def test_whole_ranges_hold_both_ends_and_probabilities_count(read):
    assert set(draws(read, {"min": 2, "max": 5})) == {2, 3, 4, 5}
    counts = Counter(draws(read, {"values": ["a", "b", "c"], "probabilities": [0.8, 0.2, 0]}))
    assert counts == {"a": pytest.approx(480, abs=30), "b": pytest.approx(120, abs=30)}
    with pytest.raises(UserError, match="add up to 1"):
        read({"x": {"values": [1, 2], "probabilities": [0.5, 0.6]}})
    with pytest.raises(UserError, match="Did you mean probabilities"):
        read({"x": {"values": [1, 2], "probability": [0.5, 0.5]}})


def test_a_grid_takes_whole_ranges_and_steps(read):
    steps = {"distribution": "q_uniform", "min": 0.0, "max": 0.3, "q": 0.1}
    found = read({"x": {"min": 1, "max": 3}, "y": steps}, "grid")
    assert found.parameters == {"x": [1, 2, 3], "y": [0, 0.1, 0.2]}


@pytest.mark.parametrize("method", ["grid", "random"])
def test_seeds_come_from_the_files_own_range(read, method):
    found = read({"seed": {"min": 10, "max": 19}}, method)
    assert sweep._with_seeds(found, None)[1] == list(range(10, 20))
    wide = sweep._with_seeds(read({"seed": {"min": 500, "max": 10**6}}), None)[1]
    assert len(wide) == 3 and min(wide) >= 500


def test_environment_variables_reach_the_command(read, monkeypatch):
    command = ["${env}", "python", "-m", "cacc.fit", "data.train=${envvar:DRIVES}/a", "${args}"]
    with pytest.raises(UserError, match="DRIVES"):
        read({"x": {"value": 1}}, command=command)
    monkeypatch.setenv("DRIVES", "here")
    assert read({"x": {"value": 1}}, command=command).fit_arguments == ["data.train=here/a"]


def test_wandbs_default_command_runs_the_file_with_hyphens():
    words = [sys.executable, fit.__file__, "--agent={'critic': {'lr': 0.25}}", "--seed=4", "--show"]
    settings = yaml.safe_load(subprocess.run(words, capture_output=True, check=True).stdout)
    assert (settings["agent"]["critic"]["lr"], settings["seed"]) == (0.25, 4)


def test_hyperbands_bands_are_those_in_wandbs_documentation():
    assert read_hyperband({"type": "hyperband", "min_iter": 3}, True).bands[:4] == (3, 9, 27, 81)
    assert read_hyperband({"type": "hyperband", "max_iter": 27, "s": 2}, True).bands == (3, 9)
    with pytest.raises(UserError, match="min_iter or both"):
        read_hyperband({"type": "hyperband", "max_iter": 27}, True)


def test_hyperband_stops_what_is_behind_at_a_band():
    form, others = {"type": "hyperband", "min_iter": 2, "eta": 2}, [[0, 5], [0, 6], [0, 7], [0, 8]]
    lenient, strict = (read_hyperband(form | {"strict": one}, True) for one in (False, True))
    assert not lenient.stops([1], others) and not lenient.stops([0, 1], [])
    assert lenient.stops([0, 5.5], others) and not lenient.stops([0, 6.5], others)
    assert not lenient.stops([9, 1], others) and strict.stops([9, 1], others)


def test_a_ledger_from_the_release_goes_on(read, tmp_path):
    found = read({"x": {"distribution": "q_uniform", "min": 10, "max": 200, "q": 32}}, "bayes")
    stored = {"x": {"low": 10, "high": 200, "whole": False, "log": False, "step": 32}}
    done = [{"values": {"x": x}, "scores": {"0": x}, "errors": {}} for x in range(10, 200, 32)]
    ledger = {"format": 1, "identity": [found.metric, stored, None], "settings": done}
    (tmp_path / "sweep.json").write_text(json.dumps(ledger))
    search = Search(found, 7, [0], tmp_path / "sweep.json", None)
    assert search.next_trial() == (6, 0) and search.settings[6].values["x"] % 32 == 0
