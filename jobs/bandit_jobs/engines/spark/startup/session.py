"""Finding a session: the caller's, one over Spark Connect, spark-submit's, or a new local one."""

import os
import signal
import threading
from importlib.util import find_spec
from typing import Any

import pyspark
from pyspark.sql import SparkSession

from bandit_core.base.errors import InputError
from bandit_jobs.engines.spark.failures import input_errors_from_tasks
from bandit_jobs.engines.spark.startup.tuning import wanted_of
from bandit_jobs.engines.spark.startup.versions import Build


def is_connect(spark: SparkSession) -> bool:
    return ".connect." in type(spark).__module__


def start_spark(kafka: bool = False) -> SparkSession:
    """Return a session with Delta. What spark-submit or $PYSPARK_SUBMIT_ARGS set takes priority.

    With $SPARK_REMOTE it is a Spark Connect session. With `kafka`, a local Spark also gets that
    connector.
    """
    spark = _started(kafka)
    for key, value in {} if is_connect(spark) else wanted_of(spark).items():
        spark.conf.set(key, value)
    return spark


def session_for_a_run(given: SparkSession | None = None, kafka: bool = False) -> SparkSession:
    """Return `given`, checked, or else a session whose settings a run has yet to change."""
    with input_errors_from_tasks():
        if given:
            _check_versions(given)
            return given
        handler = signal.getsignal(signal.SIGINT)
        try:
            return _started(kafka)
        finally:  # pyspark puts its own in place.
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, handler)


def present_session() -> SparkSession | None:
    try:
        return SparkSession.active()
    except (RuntimeError, AttributeError):  # Spark 3.4 has no such method.
        return None


def _started(kafka: bool) -> SparkSession:
    if "SPARK_REMOTE" in os.environ or not hasattr(pyspark, "SparkContext"):
        spark = _connected()
    else:
        from bandit_jobs.engines.spark.startup.classic import start_classic

        spark = start_classic(kafka)
    _check_versions(spark)
    return spark


def _connected() -> SparkSession:
    if "SPARK_REMOTE" not in os.environ:
        raise InputError("This pyspark is only a client. Set SPARK_REMOTE, as in sc://host:15002.")
    if not all(map(find_spec, ("grpc", "grpc_status"))):
        raise InputError('Spark Connect needs more packages: pip install "pyspark[connect]".')
    return SparkSession.builder.getOrCreate()


def _check_versions(spark: SparkSession) -> None:
    session: Any = spark
    if is_connect(spark):
        Build(spark.version, "").check()
    elif session.sparkContext._jsc is None:
        raise InputError("This Spark session has been stopped.")
    else:
        from bandit_jobs.engines.spark.startup.classic import check_jvm

        check_jvm(session._jvm)
