"""Run independent tasks through joblib, and cut arrays into cache-sized pieces."""

import operator
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from tiltec_sk._utils.messages import recording, warn
from tiltec_sk._utils.progress import track

T = TypeVar("T")
_WORKERS_PER_CORE = 2  # one can compute while the other waits for a file

CACHE_VALUES = 2**16  # a few float64 arrays of this size fit in a core's L2 cache


def batches(stop: int, size: int, first: int = 0) -> list[slice]:
    """Cut ``range(first, stop)`` into slices of at most `size`."""
    size = max(int(size), 1)
    return [slice(start, min(start + size, stop)) for start in range(first, stop, size)]


def even_batches(stop: int, most: int) -> list[slice]:
    """Cut it into as few as `batches` does, of about one size."""
    count = max(len(batches(stop, most)), 1)
    return batches(stop, -(-stop // count))


@dataclass(frozen=True)
class Runner:
    """Where tasks run, and whether a progress bar shows them."""

    n_jobs: int | None = None
    verbose: int = 0

    @property
    def n_workers(self) -> int:
        """How many tasks run at once."""
        return max(int(effective_n_jobs(self.n_jobs)), 1)

    def run(
        self, tasks: Sequence[Callable[[], T]], label: str, *, large_products: bool = False
    ) -> Iterator[T]:
        """Yield each task's result, in order.

        Tasks carry their data inside them. Given as arguments, joblib would scatter the data
        over a Dask cluster, where it is lost for good when a worker dies.

        BLAS is held to one thread, whose idle fellows would spin on the workers' cores, unless
        there is one worker and it has `large_products` to do.
        """
        free = large_products and effective_n_jobs(self.n_jobs) == 1
        with _thread_pools().limit(limits=None if free else 1, user_api="blas"):
            results = self._dispatch([partial(_with_warnings, task) for task in tasks])
            if self.verbose:
                from tqdm.auto import tqdm

                results = tqdm(results, total=len(tasks), desc=label)
            for result, messages in track(results, len(tasks), label):
                for message in messages:
                    warn(message)
                yield result

    def run_here(self, tasks: Sequence[Callable[[], T]], label: str) -> list[T]:
        """Return each task's result. They run on threads of this process, and share its arrays."""
        n_threads = min(self.n_workers, cpu_count())
        results = _on_threads(tasks, n_threads) if n_threads > 1 else map(operator.call, tasks)
        with _thread_pools().limit(limits=1, user_api="blas"):
            return list(track(results, len(tasks), label))

    @contextmanager
    def meanwhile(self, chore: Callable[[], object]) -> Iterator[None]:
        """Do a chore on another thread, if there are workers to spare, or else not at all."""
        with ThreadPoolExecutor(1) as pool:
            pending = pool.submit(chore) if self.n_workers > 1 else None
            yield
            if pending:
                pending.result()

    def _dispatch(self, tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
        backend = get_active_backend()[0]
        client = getattr(backend, "client", None)
        if client is not None and effective_n_jobs(self.n_jobs) == 1:
            # On a cluster that is down to one thread, joblib would do the work here instead.
            return (client.submit(task, pure=False).result() for task in tasks)
        if client is None and len(tasks) == 1:  # not worth starting workers for
            return (task() for task in tasks)
        n_jobs = self.n_jobs
        if client is None and n_jobs and n_jobs > 1:  # an idle worker only holds one more block
            n_jobs = min(n_jobs, _WORKERS_PER_CORE * cpu_count())
        uses_threads = getattr(get_active_backend(prefer="threads")[0], "uses_threads", False)
        if client is None and uses_threads and (n_threads := effective_n_jobs(n_jobs)) > 1:
            return _on_threads(tasks, n_threads)
        form = "generator" if backend.supports_return_generator else "list"
        parallel = Parallel(n_jobs, prefer="threads", return_as=form, batch_size=1)
        return iter(parallel(delayed(task)() for task in tasks))


def _on_threads(tasks: Sequence[Callable[[], T]], n_threads: int) -> Iterator[T]:
    """Do as joblib would, which looks for results only every 10 ms: a tenth of a quick fit."""
    with ThreadPoolExecutor(n_threads) as pool:
        yield from pool.map(operator.call, tasks)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _with_warnings(task: Callable[[], T]) -> tuple[T, list[str]]:
    with recording(silent=True) as messages:
        return task(), messages
