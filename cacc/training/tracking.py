"""Weights & Biases, under its own settings: offline unless logged in, and never a prompt."""

import netrc
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

import wandb
from lightning.pytorch.loggers import WandbLogger

from cacc.config.run_folder import RunFolder
from cacc.config.schema import RunSettings
from cacc.evaluation.tables import Table
from cacc.support.cli import Say
from cacc.support.console import as_typed

_QUIET: dict[str, Any] = {"console": "off", "silent": True, "init_timeout": 30}


@contextmanager
def tracked(
    settings: RunSettings, folder: RunFolder, say: Say = print
) -> Iterator[WandbLogger | None]:
    """A logger for the length of the run, or None where W&B is switched off."""
    chosen = None if settings.wandb.mode == "auto" else settings.wandb.mode
    if chosen != "disabled" and wandb.run is not None:  # the caller's run, and theirs to finish
        yield _logger(wandb.run)
        return
    mode = chosen or os.environ.get("WANDB_MODE") or wandb.setup().settings.mode
    if mode == "disabled":
        yield None
        return

    run, reason = None, "as set"
    if mode not in ("offline", "dryrun"):
        reason = "not logged in"
        if logged_in():
            reason = "the server refused or did not answer"
            with suppress(wandb.Error):
                run = _start(settings, folder, chosen)
                say(f"W&B: {run.url}")
    if run is None:
        run = _start(settings, folder, "offline")
        files = as_typed(Path(run.dir).parent)
        say(f"W&B is offline ({reason}). Upload later with: wandb sync {files}")

    status = 1
    try:
        yield _logger(run)
        status = 0
    finally:
        run.finish(exit_code=status)


def logged_in() -> bool:
    """Whether W&B would find credentials, judged without the network."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL") or wandb.setup().settings.base_url).netloc
    for file in (os.environ.get("NETRC"), Path.home() / ".netrc", Path.home() / "_netrc"):
        with suppress(OSError, ValueError, netrc.NetrcParseError):
            if file and host in netrc.netrc(file).hosts:
                return True
    return False


def log_results(
    logger: WandbLogger, table: Table, summary: dict[str, float], controllers: Sequence[Path]
) -> None:
    run = logger.experiment
    logger.log_table("test/table", list(table.header), [list(row) for row in table.rows])
    run.summary.update(summary)
    artifact = wandb.Artifact(f"controller-{run.id}", type="model")
    for file in controllers:
        artifact.add_file(str(file))
    run.log_artifact(artifact)


def _start(settings: RunSettings, folder: RunFolder, mode: Any) -> Any:
    """Whatever is passed here outranks W&B's own settings, so ours only fill their gaps."""
    theirs = wandb.setup().settings
    return wandb.init(
        project=settings.wandb.project or (None if theirs.project else "cacc"),
        entity=settings.wandb.entity,
        group=settings.wandb.group,
        name=None if theirs.run_name else folder.path.name,
        dir=None if "WANDB_DIR" in os.environ else folder.path,
        mode=mode,
        config=asdict(settings) | {"out": str(folder.path)},
        settings=wandb.Settings(
            **{
                key: ours
                for key, ours in _QUIET.items()
                if f"WANDB_{key.upper()}" not in os.environ
            }
        ),
    )


def _logger(run: Any) -> WandbLogger:
    logger = _Logger(experiment=run)
    run.define_metric("env_steps")
    for curves in ("train/*", "validation/*"):
        run.define_metric(curves, step_metric="env_steps")
    return logger


class _Logger(WandbLogger):
    def log_hyperparams(self, params: Any) -> None:
        """Only what the run does not have yet, since a sweep locks the values that it chose."""
        known = self.experiment.config
        super().log_hyperparams({key: one for key, one in params.items() if key not in known})
