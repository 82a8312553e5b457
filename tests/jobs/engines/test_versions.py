import subprocess
from importlib import metadata

import pytest

from bandit_core import InputError
from bandit_jobs.engines.spark.startup.versions import Build, DeltaPackage
from cluster_tools import python_without_delta_spark

# What each release of delta-spark asks for, from its wheel's metadata.
PYSPARK_OF = {
    "3.1.0": "pyspark (<3.6.0,>=3.5.0)",
    "3.2.0": "pyspark (<3.6.0,>=3.5.0)",
    "3.3.0": "pyspark (<3.6.0,>=3.5.3)",
    "3.3.3": "pyspark<3.6.0,>=3.5.3",
    "4.0.1": "pyspark (>=4.0.0)",
    "4.1.0": "pyspark (>=4.0.1)",
    "4.3.1": "pyspark<=4.1.1,>=4.0.1",
    "4.4.0": "pyspark<=4.2.0,>=4.0.1",
}


@pytest.mark.parametrize(
    ("jar", "artifact"),
    [
        ("spark-core_2.12-3.5.7.jar", "delta-spark_2.12:3.3.2"),
        ("spark-core_2.13-3.5.6-amzn-1.jar", "delta-spark_2.13:3.3.2"),
        ("spark-core_2.13-4.0.1.jar", "delta-spark_4.0_2.13:4.4.1"),
        ("spark-core_2.13-4.2.0.jar", "delta-spark_4.2_2.13:4.4.1"),
    ],
)
def test_jars_follow_the_spark_in_spark_home(jar, artifact, tmp_path, monkeypatch):
    monkeypatch.setenv("SPARK_HOME", str(tmp_path))
    monkeypatch.setattr(DeltaPackage, "installed", lambda: None)
    with pytest.raises(InputError, match="There is no Spark in"):
        Build.installed()
    (tmp_path / "jars").mkdir()
    (tmp_path / "jars" / jar).touch()
    assert Build.installed().delta() == f"io.delta:{artifact}"
    Build.installed().check(f"jar:file:/jars/{artifact.replace(':', '-')}.jar!/io/delta/A.class")


@pytest.mark.parametrize(
    ("package", "spark", "scala", "artifact"),
    [
        ("3.2.0", "3.5.1", "2.12", "delta-spark_2.12:3.2.0"),
        ("3.3.0", "3.5.7", "2.12", "delta-spark_2.12:3.3.0"),
        ("3.3.3", "3.5.6-amzn-1", "2.13", "delta-spark_2.13:3.3.3"),
        ("4.0.1", "4.0.1", "2.13", "delta-spark_2.13:4.0.1"),
        ("4.1.0", "4.0.1", "2.13", "delta-spark_4.0_2.13:4.1.0"),
        ("4.3.1", "4.1.1", "2.13", "delta-spark_4.1_2.13:4.3.1"),
        ("4.4.0", "4.2.0", "2.13", "delta-spark_4.2_2.13:4.4.0"),
        # These do not fit, so the Spark's default stands.
        ("3.1.0", "3.5.1", "2.12", "delta-spark_2.12:3.2.0"),
        ("3.3.3", "3.5.1", "2.12", "delta-spark_2.12:3.2.0"),
        ("3.3.3", "4.0.1", "2.13", "delta-spark_4.0_2.13:4.4.1"),
        ("4.0.1", "4.1.1", "2.13", "delta-spark_4.1_2.13:4.4.1"),
        ("4.1.0", "4.2.0", "2.13", "delta-spark_4.2_2.13:4.4.1"),
        ("4.3.1", "4.2.0", "2.13", "delta-spark_4.2_2.13:4.4.1"),
        ("4.4.0", "3.5.7", "2.12", "delta-spark_2.12:3.3.2"),
        ("4.4.0", "4.0.0", "2.13", "delta-spark_2.13:4.0.0"),
        ("4.4.0+private", "4.2.0", "2.13", "delta-spark_4.2_2.13:4.4.1"),
    ],
)
def test_an_installed_delta_spark_chooses_the_jars_if_it_fits(
    package, spark, scala, artifact, tmp_path, monkeypatch
):
    (info := tmp_path / f"delta_spark-{package}.dist-info").mkdir()
    (info / "METADATA").write_text(
        f"Name: delta-spark\nVersion: {package}\nRequires-Dist: importlib-metadata>=1.0.0\n"
        f"Requires-Dist: {PYSPARK_OF[package.partition('+')[0]]}\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert Build(spark, scala).delta() == f"io.delta:{artifact}"
    Build(spark, scala).check(f"{artifact.replace(':', '-')}.jar")


def test_the_pinned_delta_spark_fits_the_pinned_pyspark():
    package = DeltaPackage.installed()
    assert package.version == metadata.version("delta-spark")
    assert package.fits(Build(metadata.version("pyspark"), "2.13"))


def test_jars_are_chosen_where_delta_spark_is_not_installed(tmp_path):
    script = (
        "from bandit_jobs.engines.spark.startup.versions import Build, DeltaPackage\n"
        "print(DeltaPackage.installed(), Build('4.2.0', '2.13').delta())"
    )
    python = python_without_delta_spark(tmp_path)
    printed = subprocess.check_output([python, "-c", script], text=True, timeout=120)
    assert printed == "None io.delta:delta-spark_4.2_2.13:4.4.1\n"


@pytest.mark.parametrize(
    ("spark", "scala", "jar"),
    [
        ("3.4.4", "2.12", ""),
        ("3.5.7", "2.12", "delta-spark_2.13-3.3.2.jar"),
        ("3.5.7", "2.13", "io.delta_delta-spark_2.13-4.0.0.jar"),
        ("4.0.1", "2.13", "delta-spark_2.13-4.1.0.jar"),
        ("4.2.0", "2.13", "delta-spark_4.1_2.13-4.4.1.jar"),
        ("4.2.0", "2.13", "delta-spark_2.13-3.3.2.jar"),
    ],
)
def test_an_unsupported_pair_is_named(spark, scala, jar):
    with pytest.raises(InputError, match=f"Spark {spark}.*{jar[-20:]}.*runs on Spark 3.5"):
        Build(spark, scala).check(jar)
