import pytest

from bandit_core import InputError
from bandit_jobs.engines.spark.startup.versions import Build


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
    with pytest.raises(InputError, match="There is no Spark in"):
        Build.installed()
    (tmp_path / "jars").mkdir()
    (tmp_path / "jars" / jar).touch()
    assert Build.installed().delta() == f"io.delta:{artifact}"
    Build.installed().check(f"jar:file:/jars/{artifact.replace(':', '-')}.jar!/io/delta/A.class")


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
