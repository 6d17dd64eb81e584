"""Cuts Green functions into blocks of space, each with all receivers and times.

The blocks depend on the array's shape alone. So the Hessian is rounded in the same way however
its Green functions were chunked, and whether or not they went through a store.
"""

import itertools
from collections.abc import Callable
from functools import partial

import dask.array as da
import dask.base
import dask.local
import dask.threaded
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import NDArray

from daskfwi.core.graphs import split, task
from daskfwi.hessian.greens import space_blocks
from daskfwi.hessian.workspace import Workspace

Region = tuple[slice, ...]
_BLOCK = Workspace()


def map_space(
    name: str, function: Callable[[NDArray], NDArray], greens: xr.DataArray
) -> list[Delayed]:
    """Return a function's lazy results for blocks (receiver, time, space...) of the stores' size.

    The function must not keep its block, whose memory may serve the next.
    """
    values = greens.data if greens.chunks else da.from_array(greens.to_numpy(), -1, name=False)
    space = {str(dim): greens.sizes[dim] for dim in greens.dims[2:]}
    steps = space_blocks(space, greens.shape[0] * greens.shape[1])
    wanted = tuple(map(split, values.shape, (*values.shape[:2], *(steps[dim] for dim in space))))
    if values.chunks == wanted or not _tasks_share_memory():
        # Between workers, Dask's rechunk sends each only the parts that it needs.
        blocks = values.rechunk(wanted).to_delayed(optimize_graph=False).ravel()
        return [task(name, function, block) for block in blocks]
    chunks, results = values.to_delayed(optimize_graph=False), []
    for block in itertools.product(*map(_overlaps, values.chunks, wanted)):
        parts = [tuple(zip(*part, strict=True)) for part in itertools.product(*block)]
        indices, sources, targets = zip(*parts, strict=True)
        gathered = partial(_of_gathered, function, sources, targets)
        results.append(task(name, gathered, *map(chunks.item, indices)))
    return results


def _tasks_share_memory() -> bool:
    return dask.base.get_scheduler() in (None, dask.threaded.get, dask.local.get_sync)


def _overlaps(old: tuple[int, ...], new: tuple[int, ...]) -> list[list[tuple[int, slice, slice]]]:
    """For each new chunk of an axis, list the old ones in it: which, what part, and where to."""
    edges = np.cumsum([0, *old]).tolist()
    return [
        [
            (index, slice(low - start, high - start), slice(low - first, high - first))
            for index, (start, stop) in enumerate(itertools.pairwise(edges))
            if (low := max(start, first)) < (high := min(stop, last))
        ]
        for first, last in itertools.pairwise(np.cumsum([0, *new]).tolist())
    ]


def _of_gathered(
    function: Callable[[NDArray], NDArray],
    sources: tuple[Region, ...],
    targets: tuple[Region, ...],
    *chunks: NDArray,
) -> NDArray:
    """Fill a block straight from the chunks: one copy, where a rechunk makes up to four."""
    block = _BLOCK.array(tuple(part.stop for part in targets[-1]), chunks[0].dtype)
    for chunk, source, target in zip(chunks, sources, targets, strict=True):
        block[target] = chunk[source]
    return function(block)
