"""Runs the steps that are still missing as one Dask graph."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from pipelines.engine.cluster import Workers
from pipelines.engine.store import Failure, Outcome, Store
from stratify.survey import Step


def compute(workers: Workers, store: Store, steps: list[Step]) -> Iterator[tuple[Step, Outcome]]:
    """Yield each step's outcome as it comes. `steps` lists each after those that it needs."""
    import dask
    from distributed import as_completed

    client = workers.client
    nodes: dict[str, Any] = {}
    for step in steps:
        needs = [nodes[key] for key in dict.fromkeys(map(store.key, step.needs)) if key in nodes]
        # Dask would take a dataclass apart, and must not confuse equal steps of two runs.
        call = dask.delayed(partial(store.task(step)), name=f"{store.key(step)}-call-{client.id}")
        nodes[store.key(step)] = call(*needs, dask_key_name=(store.key(step), client.id))
    futures = client.compute(list(nodes.values()), optimize_graph=False)
    step_of = dict(zip(futures, steps, strict=True))
    completed = as_completed(futures, client.loop, with_results=True, raise_errors=False)
    while not completed.is_empty():
        time.sleep(0.1)
        workers.tend()
        for future, result in completed.next_batch(block=False):
            step = step_of[future]
            if not isinstance(result, Outcome):
                error = result[1] if isinstance(result, tuple) else result
                message = f"its workers were lost, perhaps for lack of memory ({error!r})"
                result = Outcome(failure=Failure(step.domain, step.stage, message))
            yield step, result
