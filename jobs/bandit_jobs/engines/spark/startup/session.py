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
    """Say whether `spark` is a Spark Connect session."""
    return ".connect." in type(spark).__module__


def start_spark(kafka: bool = False) -> SparkSession:
    """Return a Spark session that can read and write Delta tables, starting one if need be.

    With $SPARK_REMOTE set, it is a Spark Connect session, whose settings are left alone. Otherwise
    it is the session of spark-submit or of this process, or else a new local one on all cores.
    Such a session is given the SQL settings of a run, among them the time zone UTC. The master,
    memory and tuning that spark-submit or $PYSPARK_SUBMIT_ARGS set take priority.

    A new local session fetches Delta's jars once, and caches them. Their version is that of the
    package delta-spark, if it is installed and fits the Spark.

    Args:
        kafka: Whether a new local session also gets Spark's Kafka connector.

    Returns:
        The session. It runs until you call its `stop`, or the process ends.

    Raises:
        InputError: If Java is missing or unsuitable, Spark does not start, the jars cannot be
            fetched, or the versions of Spark and Delta do not go together.
        StorageError: If the download of a jar was cut short.

    Examples:
        >>> from bandit_jobs import start_spark
        >>> spark = start_spark()
        >>> spark.conf.get("spark.sql.session.timeZone")
        'UTC'
        >>> spark.range(3).count()
        3
    """
    spark = _get_or_start(kafka)
    if not is_connect(spark):
        for key, value in wanted_of(spark).items():
            spark.conf.set(key, value)
    return spark


def session_for_a_run(given: SparkSession | None = None, kafka: bool = False) -> SparkSession:
    """Return `given` with its versions checked, or else find or start a session.

    Unlike `start_spark`, this leaves the SQL settings and the handler of SIGINT as they were.
    """
    with input_errors_from_tasks():
        if given:
            _check_versions(given)
            return given
        handler = signal.getsignal(signal.SIGINT)
        try:
            return _get_or_start(kafka)
        finally:  # pyspark puts its own in place.
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, handler)


def present_session() -> SparkSession | None:
    """Return the active session, or None if there is none."""
    try:
        return SparkSession.active()
    except (RuntimeError, AttributeError):  # Spark 3.4 has no such method.
        return None


def _get_or_start(kafka: bool) -> SparkSession:
    """Return a Spark Connect session if one is asked for, and otherwise a classic one."""
    if "SPARK_REMOTE" in os.environ or not hasattr(pyspark, "SparkContext"):
        spark = _connect()
    else:
        from bandit_jobs.engines.spark.startup.classic import start_classic

        spark = start_classic(kafka)
    _check_versions(spark)
    return spark


def _connect() -> SparkSession:
    """Connect to the server in $SPARK_REMOTE."""
    if "SPARK_REMOTE" not in os.environ:
        raise InputError("This pyspark is only a client. Set SPARK_REMOTE, as in sc://host:15002.")
    if not all(map(find_spec, ("grpc", "grpc_status"))):
        raise InputError('Spark Connect needs more packages: pip install "pyspark[connect]".')
    return SparkSession.builder.getOrCreate()


def _check_versions(spark: SparkSession) -> None:
    """Raise InputError if the session is stopped, or its Spark or Delta is unsupported."""
    session: Any = spark
    if is_connect(spark):
        Build(spark.version, "").check()
    elif session.sparkContext._jsc is None:
        raise InputError("This Spark session has been stopped.")
    else:
        from bandit_jobs.engines.spark.startup.classic import check_jvm

        check_jvm(session._jvm)
