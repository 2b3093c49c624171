"""Weights & Biases: online for a user who is logged in, otherwise offline, and never a prompt."""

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


@contextmanager
def tracked(settings: RunSettings, folder: RunFolder) -> Iterator[WandbLogger | None]:
    """A logger for the length of the run, or None where W&B is switched off."""
    mode = settings.wandb.mode
    if mode == "auto":
        mode = os.environ.get("WANDB_MODE", "online")  # type: ignore[assignment]
    if mode == "disabled":
        yield None
        return

    logger, reason = None, "as set"
    if mode == "online":
        reason = "not logged in"
        if logged_in():
            reason = "the server refused or did not answer"
            with suppress(wandb.Error):
                logger = _start(settings, folder, "online")
                print(f"W&B: {logger.experiment.url}")
    if logger is None:
        logger = _start(settings, folder, "offline")
        files = Path(logger.experiment.dir).parent
        print(f"W&B is offline ({reason}). Upload later with: wandb sync {files}")

    status = 1
    try:
        yield logger
        status = 0
    finally:
        logger.experiment.finish(exit_code=status)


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


def _start(settings: RunSettings, folder: RunFolder, mode: Any) -> WandbLogger:
    # Started here, because WandbLogger passes W&B an option that draws a warning.
    run = wandb.init(
        project=settings.wandb.project,
        entity=settings.wandb.entity,
        group=settings.wandb.group,
        name=folder.path.name,
        dir=folder.path,
        mode=mode,
        config=asdict(settings),
        settings=wandb.Settings(console="off", silent=True, init_timeout=30),
    )
    logger = WandbLogger(experiment=run)
    run.define_metric("env_steps")
    for curves in ("train/*", "validation/*"):
        run.define_metric(curves, step_metric="env_steps")
    return logger
