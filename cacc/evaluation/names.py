"""The words that name contenders, such as `TD3=runs/td3`, with each folder of seeds opened."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

from cacc.config.run_folder import RunFolder
from cacc.config.schema import EvaluationSettings
from cacc.evaluation.seeds import expanded
from cacc.support.errors import UserError

_SECTIONS = {one.name for one in fields(EvaluationSettings)}


class Entry(NamedTuple):
    name: str  # in the tables
    source: str  # what is opened
    label: str = ""  # the user's name for its method

    @property
    def is_run(self) -> bool:
        return RunFolder(Path(self.source).expanduser()).config.is_file()

    @property
    def run(self) -> RunFolder | None:
        """The run that it is, or that stands inside it as in `hcfs:RUN`."""
        paths = filter(None, (self.source, self.source.partition(":")[2]))
        runs = (RunFolder(Path(path).expanduser()) for path in paths)
        return next((run for run in runs if run.config.is_file()), None)


def is_labelled(word: str) -> bool:
    """Whether `key=value` names a contender, and is no setting, nor a misspelt one."""
    label, sign, source = word.partition("=")
    if not (sign and label and source) or label.partition(".")[0] in _SECTIONS:
        return False
    if "://" in label or Path(word).expanduser().exists():
        return False
    is_there = Path(source).expanduser().exists() and "." not in label
    return is_there or ":" in source or not label.islower()


def entries(words: Sequence[str]) -> list[Entry]:
    pairs: dict[tuple[str, str], None] = {}
    for word in words:
        label, source = word.split("=", 1) if _has_label(word) else ("", word)
        kind, colon, inner = source.partition(":")
        if inner and (sources := expanded([inner])) != [inner]:
            pairs |= {(label, kind + colon + one): None for one in sources}
        else:
            pairs |= {(label, one): None for one in expanded([source])}
    sizes, seen, found = Counter(label for label, _ in pairs), Counter[str](), []
    for label, source in pairs:
        name = f"{label}/{Path(source).name}" if sizes[label] > 1 else label
        seen[name] += 1
        name += f" ({seen[name]})" * (seen[name] > 1)
        found.append(Entry(name if label else source, source, label))
    if clash := {one.label for one in found} & {one.source for one in found if not one.label}:
        raise UserError(f"{clash.pop()} is both a contender and another's name. Choose a new name.")
    return found


def _has_label(word: str) -> bool:
    label, sign, source = word.partition("=")
    hybrid = word.partition(":")[2] if ":" in label else word
    is_path = Path(word).expanduser().exists() or Path(hybrid).expanduser().exists()
    return bool(sign and label and source) and not (is_path or "://" in label)
