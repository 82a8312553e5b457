import random

from helpers import START, write_csv


def test_a_small_heap_starts_and_running_out_of_it_is_named(processes, tmp_path):
    draw = random.Random(0)
    pools = ([f"a{arm}" for arm in draw.sample(range(9000), 20)] for _ in range(30_000))
    rows = [
        {"timestamp": START + 20 * i, "arm": pool[0], "pool": "|".join(pool), "propensity": 0.05}
        | {"reward": i % 2, "d1": 0.3, "d2": 0.7}
        for i, pool in enumerate(pools)
    ]
    settings = tmp_path / "settings.toml"
    settings.write_text("[replay]\nseeds = 33\nlearn_fraction = 1\n")
    arguments = write_csv(tmp_path / "log.csv", rows), "--out", "out", "--config", settings
    small = {"PYSPARK_SUBMIT_ARGS": "--driver-memory 512m pyspark-shell"}
    run = processes.start("bandit-replay", "run", *arguments, **small)
    processes.finish(run, 2)
    assert "Replaying" in run.output()
    assert "Error: Spark ran out of memory" in run.output()
