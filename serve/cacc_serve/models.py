"""The models that a service answers for, each reloaded when its file is replaced."""

import logging
import os
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

from cacc_serve.contract import Contract, ContractError
from cacc_serve.controller import Controller

POLL_S = 0.25
LOCKED_POLLS = 40

log = logging.getLogger("cacc_serve")


class Model:
    """A request reads `controller` once, so a reload never splits it between two files."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.reloads = self.refused_reloads = self._waited = 0
        self._loaded = self._seen = self._stamp()
        self.controller = Controller(path)

    def reload_if_replaced(self) -> None:
        stamp, before = self._stamp(), self._seen
        self._seen = stamp
        # A file that changed since the last look may still be being copied.
        if stamp != before or stamp == self._loaded:
            return
        if self._is_held() and self._waited < LOCKED_POLLS:
            self._waited += 1
            return
        self._loaded, self._waited = stamp, 0
        try:
            replacement = Controller(self.path)
            if _interface(replacement.contract) != _interface(self.controller.contract):
                raise ContractError(
                    f"{self.path} has other signals, ranges or period than the clients expect. "
                    "Restart the service to switch."
                )
        except ContractError as error:
            self.refused_reloads += 1
            log.warning("%s The old model keeps running.", error)
        else:
            self.controller = replacement
            self.reloads += 1
            log.info("Reloaded %s.", self.path)

    def _is_held(self) -> bool:
        """On Windows, whatever has written it may keep others out for a while."""
        try:
            self.path.open("rb").close()
        except OSError as error:
            return isinstance(error, PermissionError)
        return False

    def _stamp(self) -> tuple[int, ...]:
        try:
            status = self.path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def load_models(paths: Sequence[Path]) -> dict[str, Model]:
    """The models, each named after its file's stem or its run, and after folders if need be."""
    words: dict[Path, list[str]] = {}  # that a name may take, from the last
    for path in paths:
        files = sorted(path.glob("controller*.onnx")) if path.is_dir() else [path]
        if not files:
            raise ContractError(f"{path} has no controller file. Name a finished run's folder.")
        for file in files:
            *folders, own = *Path(os.path.abspath(file)).parent.parts[1:], file.stem  # noqa: PTH100
            if path.is_dir() and folders:
                own = own.replace("controller", folders.pop(), 1)
            if [*folders, own] in words.values():
                raise ContractError(f"Two files would both be the model {own}. Rename one.")
            words[file] = [*folders, own]

    def name(own: list[str]) -> str:
        ends = (own[-count:] for count in range(1, len(own)))
        unique = (
            end for end in ends if sum(one[-len(end) :] == end for one in words.values()) == 1
        )
        return "-".join(next(unique, own))

    return {name(own): Model(file) for file, own in words.items()}


def watch(models: Mapping[str, Model], stopping: threading.Event) -> None:
    while not stopping.wait(POLL_S):
        for model in models.values():
            model.reload_if_replaced()


def _interface(contract: Contract) -> tuple[object, ...]:
    """Ranges are part of it: a client sends the gap's range when no car is ahead."""
    signals = contract.observation, contract.action, contract.extra_outputs
    return contract.period_s, contract.link, *signals
