from dataclasses import dataclass, field

import pytest

from cacc.config.schema import DataSettings, path
from cacc.env.problem import Problem
from cacc.tasks.delay.settings import DelaySettings


@dataclass
class Radio:
    log: str | list[str] | None = path()


@dataclass
class WithFiles(DelaySettings):
    radio: Radio = field(default_factory=Radio)
    table: str = "no file"


@pytest.mark.parametrize("named", ["logs/a.csv", ["logs/a.csv"], "logs", "logs/*.csv", None])
def test_the_tuning_key_follows_the_content_of_named_files(named, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "logs").mkdir()
    settings = WithFiles(radio=Radio(named)) if named else WithFiles(table="logs/a.csv")

    def key(content):
        (tmp_path / "logs/a.csv").write_text(content)
        return Problem(settings, DataSettings()).tuning_key()

    assert key("1,2") == key("1,2") != key("1,3")
