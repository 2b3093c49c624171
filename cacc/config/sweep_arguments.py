"""The forms in which `wandb agent` writes a trial's settings, turned into `key=value`."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path

from cacc.config import assignments, yaml_file
from cacc.config.schema import RunSettings
from cacc.support.errors import UserError
from cacc.support.files import read_bytes

_SECTIONS = {one.name for one in fields(RunSettings)} | {"preset", "seeds", "workers"}
_OPTION = re.compile(r"(?:--|\+\+?)([A-Za-z_][\w.]*)(=.*)?", re.DOTALL)
MAX_BYTES = 250_000


def plain_arguments(argv: Sequence[str]) -> list[str]:
    """Words that are no setting stay as they are."""
    found, waiting = [*_false_flags()], list(argv)
    while waiting:
        word = waiting.pop(0)
        option = _OPTION.fullmatch(word)
        if option and option[2]:  # ${args}, and the two for Hydra
            found.append(option[1] + option[2])
        elif option and _is_setting(option[1]):  # ${args_no_equals} and ${args_no_boolean_flags}
            has_value = waiting and _is_value(waiting[0], option[1])
            found.append(f"{option[1]}={waiting.pop(0) if has_value else 'true'}")
        elif word.startswith("{"):  # ${args_json}
            found += _from_json(word, word)
        elif word.endswith(".json") and Path(word).is_file():  # ${args_json_file}
            found += _from_json(read_bytes(Path(word), MAX_BYTES), word)
        else:
            found.append(word)
    return found


def _is_setting(key: str) -> bool:
    return key.partition(".")[0] in _SECTIONS


def _is_value(word: str, key: str) -> bool:
    is_next = _OPTION.fullmatch(word) or re.match(r"[A-Za-z_][\w.]*=", word)
    return not (is_next or ("." in key and assignments.is_source(word)))


def _from_json(text: str | bytes, source: str) -> list[str]:
    try:
        return [
            f"{key}={json.dumps(value, ensure_ascii=False)}"
            for key, value in json.loads(text).items()
        ]
    except (ValueError, AttributeError, RecursionError):
        raise UserError(f'{source} is no JSON object. Write it like {{"seed": 1}}.') from None


def _false_flags() -> Iterator[str]:
    """${args_no_boolean_flags} leaves out what is false, so a default of true would stand."""
    file = Path(os.environ.get("WANDB_SWEEP_PARAM_PATH", ""))
    if file.is_file():
        for one in assignments.flatten(yaml_file.read_mapping(file), "", file.parent):
            if one.value is False and one.key.endswith(".value") and _is_setting(one.key):
                yield f"{one.key.removesuffix('.value')}=false"
