import os
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies

from cacc.support.cli import quiet_libraries, rare_collections

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", OMP_NUM_THREADS="1")
# Without bytecode, each subprocess would compile all of cacc again.
for name in ("WANDB_API_KEY", "CACC_KEY", "PYTHONDONTWRITEBYTECODE"):
    os.environ.pop(name, None)
os.environ["PYTHONPATH"] = str(Path(__file__).parent)  # for the toy tasks, in subprocesses
quiet_libraries()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
# Hypothesis imports some modules late, and Python 3.11 can fail to parse one amid a collection.
given(strategies.decimals())(lambda _: None)()


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="skip training and outside programs")


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        items[:] = [one for one in items if not one.get_closest_marker("slow")]


@pytest.fixture(scope="session", autouse=True)
def _quick(pytestconfig):
    """A test is skipped at the moment that it starts a Trainer or a program."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("lightning.Trainer.__init__", "subprocess.Popen._execute_child", "os.fork"):
            if pytestconfig.getoption("quick"):
                patch.setattr(name, lambda *_, **__: pytest.skip("left to `make test`"))
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop():
    with rare_collections():
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def _private_wandb_folders(tmp_path_factory):
    for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"):
        os.environ[name] = str(tmp_path_factory.mktemp(name.lower()))


@pytest.fixture(scope="session")
def data():
    if not Path(os.environ.get("CACC_DATA", ""), "ngsim").is_dir():
        pytest.skip("needs the public recordings: set CACC_DATA to their folder")
    return Path(os.environ["CACC_DATA"]).resolve()


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """A finished TD3 run."""
    from helpers import TINY, fit

    return fit(tmp_path_factory.mktemp("run") / "td3", *TINY, "task.horizon=40")


@pytest.fixture(scope="session")
def stepwise_run(tmp_path_factory):
    """A finished FH-DDPG-SS run, with a file for each of two followers."""
    from helpers import TINY_INDUCTION, fit

    return fit(tmp_path_factory.mktemp("run") / "fh", *TINY_INDUCTION)


@pytest.fixture
def default_gains(monkeypatch):
    """Spares the search for gains, in a test that compares nothing with a tuned baseline."""
    monkeypatch.setattr(
        "cacc.evaluation.baselines.tune", lambda task, name: task.tunable()[name].defaults
    )
    monkeypatch.setattr("cacc.evaluation.baselines.retune", lambda task, name, gains, vary: gains)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command's `main` in an empty folder, for its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def call(module, *arguments):
        capsys.readouterr()
        status = module.main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return call


@pytest.fixture
def refusal(command):
    """Run a command that must be refused in at most two lines, and return them."""

    def call(module, *arguments):
        status, printed = command(module, *arguments)
        assert status == 2, printed
        assert len(printed.strip().splitlines()) <= 2, printed
        return printed

    return call


@pytest.fixture(scope="session")
def shipped():
    """The trained highway controller that comes with the service."""
    return Path(__file__).parents[1] / "serve/examples/highway.onnx"


@pytest.fixture(scope="session")
def shipped_with_memory(shipped):
    """The format-2 one, from highway/gradient."""
    return shipped.with_name("highway-gradient.onnx")
