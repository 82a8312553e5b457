"""Chooses the engine for a command that only reads."""

import glob
import os
from typing import Any

from bandit_core.logs.storage.paths import is_local
from bandit_jobs.engines.base import Engine
from bandit_jobs.engines.local.engine import LocalEngine


def engine_for(place: str, spark: Any = None) -> Engine:
    """Return Spark's if it is given, or if $SPARK_REMOTE is set and `place` is not here."""
    is_here = is_local(place) and (os.path.exists(place) or glob.glob(place, recursive=True))
    if not spark and (is_here or "SPARK_REMOTE" not in os.environ):
        return LocalEngine()
    from bandit_jobs.engines.spark.engine import SparkEngine
    from bandit_jobs.engines.spark.startup.session import session_for_a_run

    return SparkEngine(spark or session_for_a_run())
