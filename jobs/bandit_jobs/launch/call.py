"""The job as a function, for notebooks and programs that have a session of their own."""

import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from bandit_core.base.errors import InputError
from bandit_core.settings import Config, load_settings
from bandit_jobs.engines.spark.startup.session import present_session
from bandit_jobs.launch.on_spark import open_on_spark
from bandit_jobs.launch.opening import Request
from bandit_jobs.launch.progress import Steps, show_warnings
from bandit_jobs.report.results import Results


def run(
    logs: Any,
    out: str | os.PathLike[str],
    config: Config = None,
    *,
    spark: Any = None,
    policies: Sequence[str] | None = None,
    seeds: int | None = None,
    register: str | None = None,
) -> Results:
    """Do what `bandit-replay run` does, and return the results.

    `logs` is what the command takes, or a Spark DataFrame. A static one is the whole log as of now,
    and a streaming one is appended to it. `config` is a settings file, or a dictionary of the same
    shape. The session is `spark`, the DataFrame's, or the active one; if there is none, one is
    started. It is left running, with its settings as they were.
    """
    started, settings = time.time(), load_settings(config, policies, seeds)
    if isinstance(logs, str | os.PathLike):
        logs = os.fspath(logs)
    elif hasattr(type(logs), "sparkSession"):
        spark = spark or logs.sparkSession
    else:
        raise InputError(
            f"A log is a place or a Spark DataFrame, and not a {type(logs).__name__}. "
            "For a table of pandas, Polars or Arrow, use bandit_core.evaluate."
        )
    request = Request(
        logs, os.fspath(out), settings, spark=spark or present_session(), register=register
    )
    request.log_bytes()
    with Steps() as steps, ExitStack() as held:
        job, after_a_pass = open_on_spark(request, steps, held)
        report = job.run(started=started)
        after_a_pass()
    show_warnings(report.warnings)
    return Results(request.out, request.spark)
