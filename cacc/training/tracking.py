"""Weights & Biases, under its own settings: offline unless logged in, and never a prompt.

The run folder comes first, so a failure of W&B is a warning, and no wait for it is endless.
"""

import io
import netrc
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

import wandb
from lightning.pytorch.loggers import WandbLogger
from PIL import Image

from cacc.config.run_folder import RunFolder
from cacc.config.schema import RunSettings
from cacc.evaluation.pictures import Picture
from cacc.evaluation.tables import Table
from cacc.support.cli import Say, environment
from cacc.support.console import as_typed

START_S, UPLOAD_S, FINISH_S = 20.0, 10.0, 20.0
_LONGEST_TAG = 64


@contextmanager
def tracked(
    settings: RunSettings, folder: RunFolder, say: Say = print
) -> Iterator[WandbLogger | None]:
    """A logger for the length of the run, or None where W&B is switched off or will not start."""
    chosen = None if settings.wandb.mode == "auto" else settings.wandb.mode
    if chosen != "disabled" and wandb.run is not None:  # the caller's run, and theirs to finish
        wandb.run.tags = _tags(settings, wandb.run.tags)
        logger = _logger(wandb.run)
        logger.log_hyperparams({"algorithm": settings.algorithm})
        yield logger
        return
    if (chosen or os.environ.get("WANDB_MODE")) == "disabled":
        yield None
        return
    with environment(**_writable_folders(folder)):
        try:
            run = _open(settings, folder, chosen, say)
        except Exception as error:  # its own errors are of many kinds
            _warn(f"W&B could not start ({_gist(error)}). The curves are in {folder.curves}.")
            run = None
        status = 1
        try:
            yield run and _logger(run)
            status = 0
        finally:
            if run:
                _attempt(run, lambda: run.finish(exit_code=status), _finish_limit(run))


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
    logger: WandbLogger,
    table: Table,
    summary: dict[str, float],
    controllers: Sequence[Path],
    pictures: Sequence[Picture] = (),
) -> None:
    run = logger.experiment

    def upload() -> None:
        run.summary.update(summary)
        images = {
            f"report/{title}": wandb.Image(Image.open(io.BytesIO(png))) for title, png in pictures
        }
        rows = wandb.Table(list(table.header), [list(row) for row in table.rows])
        run.log(images | {"test/table": rows})
        artifact = wandb.Artifact(f"controller-{run.id}", type="model")
        for file in controllers:
            artifact.add_file(str(file))
        run.log_artifact(artifact)

    _attempt(run, upload, None if run.offline else UPLOAD_S)


def _open(settings: RunSettings, folder: RunFolder, chosen: str | None, say: Say) -> Any:
    mode = chosen or os.environ.get("WANDB_MODE") or wandb.setup().settings.mode
    if mode == "disabled":
        return None
    reason = "as set"
    if mode not in ("offline", "dryrun"):
        reason = "not logged in"
        if logged_in():
            reason = "the server refused or did not answer"
            with suppress(wandb.Error):
                run = _start(settings, folder, chosen)
                say(f"W&B: {run.url}")
                return run
    run = _start(settings, folder, "offline")
    say(f"W&B is offline ({reason}). {_how_to_sync(run)}")
    return run


def _start(settings: RunSettings, folder: RunFolder, mode: Any) -> Any:
    """Whatever is passed here outranks W&B's own settings, so ours only fill their gaps."""
    theirs = wandb.setup().settings
    # W&B reads its variables once, and under a sweep it takes no id from `init`.
    if "WANDB_RUN_ID" in os.environ:
        theirs.run_id = os.environ["WANDB_RUN_ID"]
    task = settings.task.name.rpartition(":")[2]
    ours: dict[str, Any] = {"console": "off", "silent": True, "finish_timeout_raises": True}
    ours |= {"init_timeout": START_S, "finish_timeout": FINISH_S}
    name = f"{settings.algorithm}-{task}-{folder.path.name.removeprefix(f'{task}-')}"
    return wandb.init(
        project=settings.wandb.project or (None if theirs.project else "cacc"),
        entity=settings.wandb.entity,
        group=settings.wandb.group,
        name=None if theirs.run_name else name,
        tags=_tags(settings, theirs.run_tags),
        dir=None if "WANDB_DIR" in os.environ else folder.path,
        mode=mode,
        config=asdict(settings) | {"out": str(folder.path), "algorithm": settings.algorithm},
        settings=wandb.Settings(
            **{key: one for key, one in ours.items() if f"WANDB_{key.upper()}" not in os.environ}
        ),
    )


def _tags(settings: RunSettings, theirs: Sequence[str] | None) -> tuple[str, ...]:
    ours = (one[-_LONGEST_TAG:] for one in (settings.algorithm, settings.task.name))
    return tuple(dict.fromkeys([*(theirs or ()), *ours]))


def _writable_folders(folder: RunFolder) -> dict[str, str]:
    """W&B keeps copies and logs in the home folder, which a cluster may have made read-only."""
    try:
        tempfile.TemporaryFile(dir=Path.home()).close()
    except (OSError, RuntimeError):
        names = {f"WANDB_{kind.upper()}_DIR": kind for kind in ("data", "cache", "config")}
        return {
            name: os.environ.get(name) or str(folder.path / "wandb" / kind)
            for name, kind in names.items()
        }
    return {}


def _finish_limit(run: Any) -> float | None:
    """W&B has a limit of its own, which the user may have changed. This one backs it up."""
    return run.settings.finish_timeout + 5 if run.settings.finish_timeout else None


def _attempt(run: Any, work: Callable[[], None], limit_s: float | None) -> None:
    outcome = ["the server did not answer"]

    def guarded() -> None:
        try:
            work()
            outcome.clear()
        except Exception as error:  # W&B's own errors are of many kinds
            outcome[0] = _gist(error)

    thread = threading.Thread(target=guarded, daemon=True)
    thread.start()
    thread.join(limit_s)
    for cause in outcome:
        _warn(f"W&B failed ({cause}). The run folder is whole. {_how_to_sync(run)}")


def _how_to_sync(run: Any) -> str:
    return f"Upload later with: wandb sync {as_typed(run.settings.sync_dir)}"


def _gist(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:120].rstrip(".")


def _warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr, flush=True)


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

    def log_metrics(self, metrics: Any, step: int | None = None) -> None:
        with suppress(Exception):  # its process has died, which ending the run will report
            super().log_metrics(metrics, step)
