"""The device and the threads that training uses."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

import torch
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator

from cacc.config.schema import RunSettings
from cacc.evaluation.rollout import threads
from cacc.support.errors import UserError
from cacc.support.workers import cores, usable_threads

# A second thread pays for its wake-ups only on a matrix product at least this large.
MULTIPLIES_PER_THREAD = 10_000_000
MAX_THREADS = 4
# Below this, an update on a GPU is taken to spend its time on launching kernels.
MULTIPLIES_FOR_A_GPU = 100_000_000


def largest_product(settings: RunSettings) -> int:
    """The multiplications in the critic's largest layer, for one batch."""
    products = (inputs * outputs for inputs, outputs in pairwise(settings.agent.critic.layers))
    return max(products, default=0) * settings.agent.batch_size


def default_threads(settings: RunSettings) -> int:
    useful = largest_product(settings) // MULTIPLIES_PER_THREAD
    # Threads spin as they wait, so one that shares its core slows the run several times over.
    spare = cores() // 2
    return max(1, min(useful, spare, usable_threads(), MAX_THREADS))


def device_for(wanted: str) -> str:
    present = {"cuda": CUDAAccelerator.is_available, "mps": MPSAccelerator.is_available}
    if wanted == "auto":
        return next((name for name, is_there in present.items() if is_there()), "cpu")
    if wanted != "cpu" and not present[wanted]():
        raise UserError(f"This machine has no {wanted} device. Set train.accelerator=cpu.")
    return wanted


@contextmanager
def training_arithmetic(count: int) -> Iterator[None]:
    # Adam's moments for idle units decay into denormals, which are many times slower.
    torch.set_flush_denormal(True)
    try:
        with threads(count):
            yield
    finally:
        torch.set_flush_denormal(False)
