"""Runs a step of a thousand small torch operations as one call, with its gradient.

Such a step costs its number of operations, and hardly depends on their size. So it is traced once
into arithmetic on single numbers, which a small machine does for many lanes at a time. A lane is
one row of the batch. Unlike `torch.compile`, which takes minutes here, nothing is compiled for a
step, so there is no wait after a change of settings, and no need for a C compiler.
"""

from cacc.fusion.fused import Fused, fuse
from cacc.fusion.graph import Untraceable

__all__ = ["Fused", "Untraceable", "fuse"]
