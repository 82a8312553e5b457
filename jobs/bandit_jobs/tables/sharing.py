"""Checking that the executors and the driver see the same folder at a local path."""

import os
import uuid
from functools import partial

from bandit_core.base.errors import InputError
from bandit_jobs.engines.base import Engine


def require_shared(engine: Engine, place: str) -> None:
    """Fail unless a task on each core finds a new file that the driver puts in `place`."""
    token = f"{place}/_shared_{uuid.uuid4().hex}"
    engine.files.write(token, "")
    try:
        seen = engine.run([partial(os.path.exists, token)] * engine.parallelism)
    finally:
        engine.files.delete(token)
    if not all(seen):
        raise InputError(
            f"The executors do not see the driver's {place}, so nothing was written. "
            "Give --out a folder that is mounted on every node, or a URI such as s3a://… ."
        )
