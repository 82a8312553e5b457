"""Which Spark will run, and which Delta goes with it. Nothing here imports pyspark."""

import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, Self

from bandit_core.base.errors import InputError

SUPPORTED = "bandit-replay runs on Spark 3.5 with Delta 3.3, and on Spark 4.0 to 4.2 with Delta 4."
_DELTA_JAR = re.compile(r"delta-spark(?:_(\d+\.\d+))?_(2\.\d+)-(\d+)\.(\d+)[^/]*\.jar")


def spark_home() -> Path:
    if home := os.environ.get("SPARK_HOME"):
        return Path(home)
    if not (spec := find_spec("pyspark")) or not spec.origin:
        raise InputError("pyspark is not installed. Install it, or run with --engine local.")
    return Path(spec.origin).parent


def follow_spark_home() -> None:
    """Use the pyspark that comes with $SPARK_HOME, since no other can talk to its JVM."""
    if "pyspark" not in sys.modules and "SPARK_REMOTE" not in os.environ:
        spec, home = find_spec("pyspark"), os.environ.get("SPARK_HOME")
        if home and not (spec and Path(spec.origin or "").is_relative_to(home)):
            sys.path[:0] = map(str, Path(home).glob("python/lib/*.zip"))


class Build(NamedTuple):
    """Of a Spark."""

    version: str
    scala: str

    @classmethod
    def installed(cls) -> Self:
        for jar in spark_home().glob("jars/spark-core_*.jar"):
            scala, _, version = jar.stem.removeprefix("spark-core_").partition("-")
            return cls(version, scala)
        raise InputError(
            f"There is no Spark in {spark_home()}. Point SPARK_HOME at one, or SPARK_REMOTE at a "
            "Spark Connect server."
        )

    @property
    def number(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", self.version)[:3]))

    @property
    def line(self) -> str:
        return ".".join(map(str, self.number[:2]))

    def delta(self) -> str:
        """Return Delta's Maven artifact for this Spark."""
        if self.line == "3.5":
            release = "3.3.2" if self.number >= (3, 5, 3) else "3.2.0"
            return f"io.delta:delta-spark_{self.scala}:{release}"
        if self.number == (4, 0, 0):
            return "io.delta:delta-spark_2.13:4.0.0"
        if self.line in ("4.0", "4.1", "4.2"):
            return f"io.delta:delta-spark_{self.line}_2.13:4.4.1"
        raise InputError(f"This is Spark {self.version}. {SUPPORTED}")

    def check(self, delta_jar: str = "") -> None:
        """Refuse what is known not to work. A platform's own Delta, with its own name, passes."""
        if self.number < (3, 5):
            raise InputError(f"This is Spark {self.version}. {SUPPORTED}")
        if found := _DELTA_JAR.search(delta_jar):
            delta = int(found[3]), int(found[4])
            line = found[1] or ("3.5" if delta < (4, 0) else "4.0" if delta == (4, 0) else None)
            if found[2] != self.scala or (self.line != line if line else self.number < (4, 1)):
                raise InputError(
                    f"Spark {self.version} cannot use {found[0]}. {SUPPORTED} "
                    "`bandit-replay jars` lists the right jars for the Spark in SPARK_HOME."
                )
