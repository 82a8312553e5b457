"""Listing folders that a streaming sink, Hudi or Iceberg manages, and partitions of any name."""

import json
import shutil

import pytest

from bandit_core import evaluate
from bandit_core.base.errors import InputError
from bandit_core.logs.sources.files import list_local
from bandit_core.logs.sources.listing import list_place
from bandit_core.logs.storage.files import MountedFiles
from helpers import assert_same_results, inspected, make_rows, write_csv


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("x")


def commit(sink, batch, *names):
    entries = [json.dumps({"path": (sink / name).as_uri(), "action": "add"}) for name in names]
    touch(sink, f"_spark_metadata/{batch}", *names)
    (sink / "_spark_metadata" / batch).write_text("\n".join(["v1", *entries]))


def listed(place, root):
    return [file.name.removeprefix(f"{root}/") for file in list_local(place).files]


@pytest.mark.parametrize("place", ["", "sink", "*", "sink/*/*.csv", "**/*.csv", "sink/at=1%3A2 é"])
def test_only_what_a_sink_lists_is_read_wherever_it_now_lies(tmp_path, place):
    sink, part = tmp_path / "first place", "at=1%3A2 é"
    commit(sink, "0", f"{part}/expired.csv")
    commit(sink, "9.compact", f"{part}/a.csv")
    commit(sink, "10", f"{part}/b.csv")
    touch(sink, f"{part}/failed.csv", "at=3/a.csv", "_spark_metadata/.11.tmp")
    root = tmp_path / "logs"
    shutil.copytree(sink, root / "sink")
    assert listed(root / place, root) == [f"sink/{part}/a.csv", f"sink/{part}/b.csv"]
    reasons = list_local(root / place).passed_over
    assert reasons[f"{root}/sink/{part}/failed.csv"] == "not in _spark_metadata"


def test_files_beside_a_sink_and_a_file_named_alone_are_read(tmp_path):
    commit(tmp_path / "sink", "0", "a.csv")
    touch(tmp_path, "sink/failed.csv", "sink2/b.csv")
    assert listed(tmp_path, tmp_path) == ["sink/a.csv", "sink2/b.csv"]
    assert listed(tmp_path / "sink/failed.csv", tmp_path) == ["sink/failed.csv"]


@pytest.mark.parametrize("text", ["", "v2\n", 'v1\n{"path": "file:/a', "v1\n[]", None])
def test_damaged_metadata_of_a_sink_is_named(tmp_path, text):
    for batch in "012":
        commit(tmp_path, batch, f"{batch}.csv")
    if text is None:
        (tmp_path / "_spark_metadata/1").unlink()
    else:
        (tmp_path / "_spark_metadata/1").write_text(text)
    with pytest.raises(InputError, match=r"_spark_metadata/1 is (damaged|missing)"):
        list_local(tmp_path)


@pytest.mark.parametrize("place", ["", "db/t", "db/*/*/*/*.parquet", "db/t/data/day=1"])
@pytest.mark.parametrize(
    ("kind", "marker"),
    [
        ("a Hudi", ".hoodie/hoodie.properties"),
        ("an Iceberg", "metadata/v3.metadata.json"),
        ("an Iceberg", "metadata/00001-5f2c-4e.gz.metadata.json"),
    ],
)
def test_hudi_and_iceberg_are_refused_by_name(tmp_path, place, kind, marker):
    touch(tmp_path / "db/t", marker, "data/day=1/a.parquet")
    with pytest.raises(InputError, match=rf"/db/t is {kind} table.* table:catalog\.schema\.name"):
        list_local(tmp_path / place)


def test_sound_folders_with_like_names_are_read(tmp_path):
    names = ["data/a.csv", "f=x.tmp/a.csv", "metadata/a.json", "page=index.html/a.csv"]
    touch(tmp_path, *names, "_old/.hoodie/x", "f=x.tmp/b=1.csv.tmp", "copy.tmp/a.csv")
    assert listed(tmp_path, tmp_path) == listed(tmp_path / "*/*", tmp_path) == names
    assert listed(tmp_path / "data", tmp_path) == names[:1]


def test_a_sink_that_spark_wrote(spark, spark_engine, mounted):
    folder, uri = mounted
    rows = [row | {"page": "a b:c%41/index.html"} for row in make_rows(300)]
    for number in range(3):
        write_csv(folder / "in" / f"{number}.csv", rows[100 * number :][:100])
    schema = "timestamp long, arm string, reward double, propensity double, pool string, "
    reader = spark.readStream.schema(schema + "d1 double, d2 double, page string")
    stream = reader.option("maxFilesPerTrigger", 1).csv(str(folder / "in"), header=True)
    spark.conf.set("spark.sql.streaming.fileSink.log.compactInterval", 2)
    try:
        writer = stream.writeStream.partitionBy("page").trigger(availableNow=True)
        writer.start(
            str(folder / "a sink"), "parquet", checkpointLocation=str(folder / "checkpoint")
        ).awaitTermination()
    finally:
        spark.conf.unset("spark.sql.streaming.fileSink.log.compactInterval")
    sink = shutil.copytree(folder / "a sink", folder / "logs" / "moved")
    assert (sink / "_spark_metadata" / "1.compact").exists()
    committed = sorted(sink.glob("*/*.parquet"))
    shutil.copy(committed[0], committed[0].with_name("part-00000-failed.parquet"))

    for place, storage in ((folder, MountedFiles()), (uri, spark_engine.files)):
        for below in ("logs", "logs/moved", "logs/*/*/*.parquet"):
            names = [file.name for file in list_place(f"{place}/{below}", storage).files]
            assert names == [f"{place}/{path.relative_to(folder)}" for path in committed]
    assert inspected(sink)["events"] == 300
    config = {"replay": {"ties": "shuffle"}}
    assert_same_results(evaluate(sink, config), evaluate(folder / "in", config))
