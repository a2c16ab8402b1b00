"""Share the rows of a batch among threads.

The threads last for one call. A standing pool, like OpenMP's, would hang in a forked child.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor


def run_rows(task: Callable[[int, int], object], rows: int, workers: int, grain: int) -> None:
    """Call ``task(start, stop)`` on ranges that cover `rows`, on up to `workers` threads.

    `grain` is the fewest rows that are worth a thread of their own.
    """
    workers = min(workers, rows // grain)
    if workers <= 1:
        task(0, rows)
        return
    edges = [rows * part // workers for part in range(workers + 1)]
    with ThreadPoolExecutor(workers - 1) as pool:
        others = pool.map(task, edges[1:-1], edges[2:])
        task(0, edges[1])
        list(others)  # raises what the other threads raised
