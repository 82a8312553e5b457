"""Which Spark will run, and which Delta goes with it. Nothing here imports pyspark."""

import os
import re
import sys
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, Self

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from bandit_core.base.errors import InputError

SUPPORTED = "bandit-replay runs on Spark 3.5 with Delta 3.3, and on Spark 4.0 to 4.2 with Delta 4."
_DELTA_JAR = re.compile(r"delta-spark(?:_(\d+\.\d+))?_(2\.\d+)-(\d+)\.(\d+)[^/]*\.jar")


def spark_home() -> Path:
    """Return the folder of the Spark that will run: $SPARK_HOME, or else pyspark's own."""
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


class DeltaPackage(NamedTuple):
    """The optional Python package delta-spark: its version, and the pyspark that it asks for."""

    version: str
    pyspark: SpecifierSet

    @classmethod
    def installed(cls) -> Self | None:
        """Return the installed release, or None. A private build has no jars to fetch, so is None."""
        try:
            package = metadata.distribution("delta-spark")
        except metadata.PackageNotFoundError:
            return None
        if not re.fullmatch(r"\d+\.\d+\.\d+", package.version):
            return None
        for requirement in map(Requirement, package.requires or ()):
            if requirement.name == "pyspark":
                return cls(package.version, requirement.specifier)
        return None

    def fits(self, spark: "Build") -> bool:
        """Say whether this release has jars for `spark`."""
        release = _numbers(self.version)[:2]
        if release < (3, 2):
            return False
        # 4.0 and 4.1 set no upper limit on pyspark, but have no jars for a Spark newer than they are.
        if release in ((4, 0), (4, 1)) and spark.number[:2] > release:
            return False
        return self.pyspark.contains(".".join(map(str, spark.number)))


def _numbers(version: str) -> tuple[int, ...]:
    """Return the major, minor and patch numbers, without a vendor's suffix."""
    return tuple(map(int, re.findall(r"\d+", version)[:3]))


class Build(NamedTuple):
    """A build of Spark: its version, and the version of Scala that it was compiled with."""

    version: str
    scala: str

    @classmethod
    def installed(cls) -> Self:
        """Return the build in `spark_home()`, read from the name of its core jar."""
        for jar in spark_home().glob("jars/spark-core_*.jar"):
            scala, _, version = jar.stem.removeprefix("spark-core_").partition("-")
            return cls(version, scala)
        raise InputError(
            f"There is no Spark in {spark_home()}. Point SPARK_HOME at one, or SPARK_REMOTE at a "
            "Spark Connect server."
        )

    @property
    def number(self) -> tuple[int, ...]:
        """The version as numbers, such as (3, 5, 7)."""
        return _numbers(self.version)

    @property
    def line(self) -> str:
        """The major and minor version, such as "3.5"."""
        return ".".join(map(str, self.number[:2]))

    def delta(self) -> str:
        """Return Delta's Maven artifact for this Spark.

        The release is that of the installed delta-spark if it fits, so that its Python API matches
        the jars. Otherwise it is the default for this Spark.
        """
        package = DeltaPackage.installed()
        release = package.version if package and package.fits(self) else self._default_delta()
        if _numbers(release) < (4, 1):
            return f"io.delta:delta-spark_{self.scala}:{release}"
        return f"io.delta:delta-spark_{self.line}_{self.scala}:{release}"

    def _default_delta(self) -> str:
        if self.line == "3.5":
            return "3.3.2" if self.number >= (3, 5, 3) else "3.2.0"
        if self.number == (4, 0, 0):
            return "4.0.0"
        if self.line in ("4.0", "4.1", "4.2"):
            return "4.4.1"
        raise InputError(f"This is Spark {self.version}. {SUPPORTED}")

    def check(self, delta_jar: str = "") -> None:
        """Raise InputError if this Spark is too old, or `delta_jar` was built for another.

        A jar whose name is not Delta's usual one, such as a platform's own, is accepted.
        """
        if self.number < (3, 5):
            raise InputError(f"This is Spark {self.version}. {SUPPORTED}")
        if found := _DELTA_JAR.search(delta_jar):
            named_line, scala, delta = found[1], found[2], (int(found[3]), int(found[4]))
            if named_line:
                fits = self.line == named_line
            elif delta < (4, 0):
                fits = self.line == "3.5"
            elif delta == (4, 0):
                fits = self.line == "4.0"
            else:
                fits = self.number >= (4, 1)
            if scala != self.scala or not fits:
                raise InputError(
                    f"Spark {self.version} cannot use {found[0]}. {SUPPORTED} "
                    "`bandit-replay jars` lists the right jars for the Spark in SPARK_HOME."
                )
