"""A real broker on loopback, and the command as users run it."""

import shutil
import signal

from bandit_core import evaluate
from bandit_jobs import Results
from helpers import START, assert_same_results, make_rows, open_table, write_jsonl

ROWS = [row | {"timestamp": START + 7 * i} for i, row in enumerate(make_rows(3000))]


def test_each_event_counts_once_whatever_happens(broker, processes, tmp_path):
    out = tmp_path / "out"
    run = ("bandit-replay", "run", broker.uri, "--out", out)
    broker.send([b"rubbish", None, b'{"reward": 1'], [1])
    broker.send(ROWS[:1000])
    follower = processes.start(*run, "--follow")
    processes.until(lambda: "1,000 events with" in follower.output(), follower)

    broker.ask("create_partitions", broker.api.NewPartitions("clicks", 3))
    broker.send(ROWS[:50], [0], aborted=True)
    broker.send(ROWS[1000:1500], [2])
    processes.until(lambda: "1,500 events with" in follower.output(), follower)
    replays = follower.output().count("Replaying")
    broker.send(ROWS[1500:2000], [0, 1, 2])
    processes.until(lambda: follower.output().count("Replaying") > replays, follower)
    processes.kill(follower)

    shutil.rmtree(out / "_checkpoint")
    broker.process.send_signal(signal.SIGTERM)
    broker.process.wait(120)
    broker.start()
    broker.send(ROWS[2000:])
    processes.finish(processes.start(*run))
    assert_same_results(out, evaluate(write_jsonl(tmp_path / "all.jsonl", ROWS)))
    assert len(Results(out)._source_stats) <= 9, (
        "one record for each partition's past, and its last run"
    )
    rejects = open_table(out, "rejects").sort_by("line").to_pylist()
    assert [(row["source"].split("/")[3], row["line"], row["text"]) for row in rejects] == [
        ("partition-00001", offset, text)
        for offset, text in enumerate(["rubbish", "", '{"reward": 1'])
    ]


def test_a_gap_is_named_or_accepted_and_no_secret_is_kept(broker, processes, tmp_path):
    out, settings = tmp_path / "out", tmp_path / "settings.toml"
    settings.write_text(
        '[kafka]\nssl.key.password = "${KEY}"\nssl.keystore.password = "open-sesame"\n'
    )

    def run(code):
        command = ("bandit-replay", "run", broker.uri, "--out", out, "--config", settings)
        process = processes.start(*command, KEY="open-sesame-too")
        processes.finish(process, code)
        return " ".join(process.output().split())

    broker.send(ROWS[:500], [0])
    said = run(0)
    broker.send(ROWS[500:900], [0])
    broker.ask("delete_records", broker.client.TopicPartition("clicks", 0, 600))
    assert "removed offsets 500 to 599 of partition 0" in run(2)
    settings.write_text(settings.read_text() + "accept_gaps = true\n")
    assert "removed offsets 500 to 599 of partition 0" in run(0)
    assert_same_results(
        out, evaluate(write_jsonl(tmp_path / "all.jsonl", ROWS[:500] + ROWS[600:900]))
    )
    assert "sesame" not in said + str(open_table(out, "runs").to_pylist())
    assert not [
        path for path in out.rglob("*") if path.is_file() and b"sesame" in path.read_bytes()
    ]
