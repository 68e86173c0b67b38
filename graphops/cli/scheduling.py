"""Where chunks are computed: on this process's threads, or on the workers of a scheduler."""

import pkgutil
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import graphops as gop
from graphops.arguments import is_lazy
from graphops.io.chunking import require

from .parts import Parts
from .report import note, on_terminal


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Within this, Dask computes on the scheduler at the address, if there is one."""
    if address is None:
        yield
        return
    require("distributed", "--scheduler")
    from distributed import Client

    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from error
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # a PNG has to be sent; the advice is for programmers
        _check_cluster(client, address)
        yield


def _check_cluster(client: Any, address: str) -> None:
    """Meet now what would otherwise be an obscure failure to unpickle a task."""
    question = (pkgutil.resolve_name, "graphops:__version__")
    try:
        workers = client.run(*question)
        versions = {client.run_on_scheduler(*question), *workers.values()}
    except ImportError as error:
        raise ImportError(f"--scheduler {address}: install graphops for the scheduler and every worker") from error
    if others := ", ".join(sorted(versions - {gop.__version__})):
        raise ValueError(f"--scheduler {address}: the cluster has graphops {others}, but this is {gop.__version__}")
    if not workers:
        note(f"warning: the scheduler at {address} has no workers yet; the work waits for one")


@contextmanager
def computing(options: Namespace, *arrays: Any) -> Iterator[None]:
    """Compute these arrays within this. Dask is loaded only if one of them is lazy."""
    if not any(map(is_lazy, arrays)):
        yield
    else:
        with _on_workers() if getattr(options, "scheduler", None) else _on_threads(options.command):
            yield


def way_to_compute(options: Namespace, parts: Parts) -> Callable[..., Any] | None:
    """What to use in place of ``dask.compute``, if the workers have no room to keep chunks waiting."""
    if not options.scheduler or parts.within_chunks:
        return None
    from . import rereading

    return rereading.compute if rereading.is_cramped(parts.pixels) else None


@contextmanager
def _on_workers() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise MemoryError("workers died on one chunk again and again; try a smaller --chunk") from error


@contextmanager
def _on_threads(label: str) -> Iterator[None]:
    from multiprocessing.pool import ThreadPool

    import dask
    from tqdm import tqdm
    from tqdm.dask import TqdmCallback

    with ExitStack() as stack:
        # Unlike Dask's own pool, this one does not keep the process alive after Ctrl-C to finish its chunks.
        pool = stack.enter_context(ThreadPool(gop.get_threads()))
        stack.enter_context(dask.config.set(scheduler="threads", pool=pool))
        if on_terminal():
            stack.enter_context(TqdmCallback(tqdm_class=tqdm, desc=label, unit="task", leave=False))
        yield
