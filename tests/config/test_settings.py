import codecs
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cacc import config, fit
from cacc.config import assignments
from cacc.config.reference import entries
from cacc.support.errors import UserError
from helpers import python

FILE = "seed: 3\ndata:\n  train: drives/é.csv\nagent:\n  actor:\n    lr: 1e-3\n    layers: [8, 4]\n"


def load(tmp_path, text, *overrides):
    path = tmp_path / "my.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return config.load(str(path), overrides)


@pytest.mark.parametrize("preset", assignments.presets())
def test_every_preset_loads_and_its_saved_form_repeats_it(preset, tmp_path):
    settings = config.load(preset)
    assert load(tmp_path, config.to_yaml(settings)) == settings


def test_list_shows_every_preset(command):
    status, printed = command(fit, "--list")
    assert status == 0
    assert [line.split()[0] for line in printed.splitlines()] == list(assignments.presets())


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("sede=1", "Did you mean seed?"),
        ("agent.actor.layer=[1]", "Did you mean agent.actor.layers?"),
        ("task.folowers=2", "Did you mean task.followers?"),
        ("batch_size=2", "Did you mean agent.batch_size?"),
        ("agent=td3", "is a section"),
        ("seed=one", "takes a whole number"),
        ("seed=1.5", "takes a whole number"),
        ("seed=", "takes a whole number"),
        ("agent.shared=maybe", "true or false"),
        ("agent.shared=2", "true or false"),
        ("agent.actor.layers=64", "a list"),
        ("agent.actor.layers=[[1]]", "agent.actor.layers"),
        ("agent.actor.layers=[64,0]", "must be from 1"),
        ("agent.actor.activation=rleu", "one of relu, silu, tanh"),
        ("agent.actor.lr=0", "must be above 0"),
        ("agent.actor.lr=nan", "must be above 0"),
        ("agent.actor.lr=0,001", "decimal point"),
        ("agent.discount=1.2", "from 0 to 1"),
        ("agent.critic.action_layer=2", "past the last hidden layer"),
        ("task.followers=0", "must be from 1"),
        ("task.start=[1,5,-1,0]", "task.start takes"),
        ("task.name=platon", "Did you mean platoon?"),
        ("task.name=nowhere:Task", "Is it installed?"),
        ("replay.capacity=10", "cannot hold one batch"),
        ("train.warmup_steps=1e9", "before learning starts"),
        ("out=${nothing}", "has no value"),
        ("platoon/td4", "Did you mean platoon/td3?"),
        ("missing.yaml", "does not exist"),
        ("--seed", "takes a whole number"),
        ("resume=nowhere", "not a run folder"),
    ],
)
def test_a_mistake_is_refused_before_any_work(refusal, tmp_path, argument, message):
    assert message in refusal(fit, argument)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("module", ["fit", "evaluate", "export", "sweep", "data"])
@pytest.mark.parametrize("arguments", [["--help"], ["platoon/td3", "sede=1"]])
def test_help_and_mistakes_need_no_torch(module, arguments):
    result = python("-X", "importtime", "-m", f"cacc.{module}", *arguments)
    assert result.returncode == (0 if "--help" in arguments else 2)
    assert "| torch" not in result.stderr and "Traceback" not in result.stderr


def test_python_spellings_and_text_that_looks_like_a_number():
    typed = "agent.actor.layers=[8, 4]", "agent.shared=False", "wandb.group=None", "train.steps=1e6"
    settings = config.load("platoon/td3", [*typed, "out=007", "wandb.project=1e3"])
    assert (settings.agent.actor.layers, settings.agent.shared) == ([8, 4], False)
    assert (settings.wandb.group, settings.train.steps) == (None, 1_000_000)
    assert (Path(settings.out).name, settings.wandb.project) == ("007", "1e3")


@pytest.mark.parametrize(
    "saved",
    [
        FILE.encode(),
        codecs.BOM_UTF8 + FILE.encode(),
        FILE.encode("utf-16"),
        FILE.encode("utf-16-be"),
        FILE.encode("cp1252"),
        FILE.replace("\n", "\r\n"),
        FILE.replace("\n", " \t\n"),
        FILE.replace("drives/", "drives\\"),
        FILE.replace("drives/é.csv", '"drives\\é.csv"'),
        FILE.replace("seed: 3", "seed: 03"),
        FILE.replace("seed: 3", "seed:\u00a03"),
        "---\n" + FILE + "replay:\n  # capacity: 5\n",
    ],
)
def test_a_file_means_the_same_however_it_is_saved(tmp_path, saved):
    settings = load(tmp_path, saved)
    assert (settings.seed, settings.agent.actor.lr, settings.agent.actor.layers) == (
        3,
        0.001,
        [8, 4],
    )
    assert settings.data.train == str(tmp_path / "drives/é.csv")
    assert settings.agent.discount == config.load().agent.discount  # built on the default preset


def test_paths_start_at_the_file_at_home_or_where_the_command_runs(tmp_path):
    text = 'data: {train: [a.csv, ~/b.csv, "logs\\new\\test.csv"]}'
    settings = load(tmp_path, text, "data.test=c.csv")
    wanted = tmp_path / "a.csv", Path.home() / "b.csv", tmp_path / "logs/new/test.csv"
    assert settings.data.train == list(map(str, wanted))
    assert settings.data.test == str(Path.cwd() / "c.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agent:\n\tdiscount: 1\n", "line 2: YAML allows no tab"),
        ("seed: 1\nout: a\nseed: 2\n", "line 3: seed is set twice"),
        ("agent.discount: 1\nagent:\n  discount: 0.5\n", "line 3: agent.discount is set twice"),
        ("seed: 1\nagent:\n  discount: 0,97\n", "line 3: .* decimal point"),
        ("agent: {discount: 0,97}\n", "line 1: .* decimals with a point"),
        ("\n\nsede: 1\n", "line 3: Unknown key"),
        ("seed: [1\n", "line 2"),
        ("- 1\n", "holds no settings"),
        ("", "is empty"),
        ("preset: my.yaml\n", "builds on itself"),
        ("a: &a [*a]\n", "expands past"),
        ("a: " + "[" * 5000, "nested too deeply"),
        ("out: '" + "${seed}" * 20 + "'", "references"),
        ("#" * 300_000, "past the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        load(tmp_path, text)


def test_yaml_that_expands_without_bound_is_refused_at_once(tmp_path):
    lines = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(15)]
    began = time.process_time()
    with pytest.raises(UserError, match=r"my\.yaml expands past"):
        load(tmp_path, "\n".join(["a0: &a0 [x]", *lines]))
    assert time.process_time() - began < 2


@given(
    key=st.sampled_from(
        ["seed", "out", "data.train", "task.start", "agent.shared", "data.time_column"]
    ),
    value=st.text("019.,-e[]{}:$?'\"\\ ~&*ab", max_size=10),
)
def test_any_value_gives_settings_or_a_message(key, value):
    try:
        settings = config.load("platoon/td3", [f"{key}={value}"])
    except UserError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert isinstance(settings.seed, int)


def test_another_alphabets_code_page_is_refused_unless_only_in_comments(tmp_path):
    path = tmp_path / "old.yaml"
    path.write_bytes("wandb: {group: тест}".encode("cp1251"))
    with pytest.raises(UserError, match="cp1251"):
        config.load(str(path))
    path.write_bytes("# тест\n".encode("cp1251") + "wandb: {group: Größe}".encode("cp1252"))
    assert config.load(str(path)).wandb.group == "Größe"


@pytest.mark.parametrize(
    ("typed", "advised"),
    [
        ("task.vehicle.mass_kg=40000", "task.vehicle.power_w_per_kg"),
        ("task.vehicle.min_accel=-3", "task.vehicle.max_brake"),
        ("task.vehicle.gain=0.9", "task.vehicle.min_gain"),
        ("task.vehicle.lag=0.3", "task.vehicle.lag_s"),
        ("task.dt=0.05", "task.period_s"),
        ("agent.critic.learning_rate=1", "agent.critic.lr"),
        ("gamma=0.9", "agent.discount"),
    ],
)
def test_a_likely_wrong_key_is_led_to_a_real_one(refusal, typed, advised):
    assert advised in refusal(fit, "highway/gradient", typed)
    assert advised in {one.key for one in entries(config.load("highway/gradient"))}


def test_show_gives_meanings_and_is_still_the_same_config(command):
    shown = command(fit, "highway/gradient", "vehicles/truck", "--show")[1]
    assert "    # The highest set speed. [m/s]\n    max_speed: 25.0\n" in shown
    assert "\n# The least time gap that the guard allows is " in shown
    Path("again.yaml").write_text(shown, "utf-8")
    assert command(fit, "again.yaml", "--show")[1] == shown


def test_a_key_with_nothing_after_it_says_what_it_is_taken_for(tmp_path, capsys):
    path = tmp_path / "mine.yaml"
    path.write_text(
        "preset: vehicles/truck\ntask:\n  max_time_gap_s:\n  road:\n  min_time_gap_s: null"
    )
    assert config.load(str(path)).task.max_time_gap_s is None
    first, second = sorted(capsys.readouterr().err.splitlines())
    assert "line 3: task.max_time_gap_s has nothing" in first and "it is `time_gap_s`" in first
    assert second.endswith("line 4: task.road has nothing after it. It changes no setting.")


@pytest.mark.parametrize(
    "words",
    [
        "task.followers=1000 task.horizon=100000",
        "task.horizon=20000",
        "highway/gradient task.period_s=0.001",
        "agent.critic.layers=[8000,8000]",
        "task.followers=1000 train.envs=65536",
    ],
)
def test_a_job_that_is_too_large_is_refused_at_once(refusal, words):
    from cacc import fit

    assert "too large" in refusal(fit, *words.split())
