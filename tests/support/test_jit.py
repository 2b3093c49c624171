import pytest

from helpers import python

PROGRAM = """
import numpy as np
from cacc.support.jit import cached

@cached
def fill(values):
    values[0] = 7

fill(values := np.zeros(1))
print(values[0], sum(fill.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 200)])
def test_a_damaged_cache_heals_itself(tmp_path, suffix, kept):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    python(program)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert [python(program).stdout for _ in range(2)] == ["7.0 0\n", "7.0 1\n"]
