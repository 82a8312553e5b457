import sys
from pathlib import Path

import psutil

from bandit_core import evaluate
from bandit_core.simulator.writers import simulate
from bandit_jobs.engines.spark.startup.java import delta_jars
from helpers import FORECASTS, RESULTS, assert_same_results

PROJECT = Path(__file__).parents[2]


def test_a_cluster_with_the_packed_environment_survives_the_loss_of_a_worker(processes, tmp_path):
    archive, logs, cluster = tmp_path / "env.tar.gz", tmp_path / "logs", tmp_path / "cluster"
    packing = processes.start(PROJECT / "infra" / "pack-env.sh", archive, PYTHON=sys.executable)
    simulate(logs, 600_000, days=4)
    processes.finish(packing)

    # Not even root can write below /proc, so the workers have no usable home or cache.
    (tmp_path / "scratch").mkdir()
    no_home = {
        "HOME": "/proc/none",
        "XDG_CACHE_HOME": "",
        "BANDIT_REPLAY_CACHE": "",
        "TMPDIR": str(tmp_path / "scratch"),
    }
    script = processes.start(
        PROJECT / "infra" / "standalone.sh", cluster, processes.free_port(), **no_home
    )
    master = processes.until(lambda: script.output().strip(), script)

    settings = tmp_path / "settings.toml"
    settings.write_text('[replay]\nseeds = 2\nshards = 2\nsync = "1d"\n[forecast]\nspan = "12h"\n')
    submit = (
        *("spark-submit", "--master", master, "--archives", f"{archive}#env"),
        *("--jars", ",".join(map(str, delta_jars()))),
        *("--conf", "spark.pyspark.python=./env/bin/python"),
        *("--conf", f"spark.pyspark.driver.python={sys.executable}"),
        *("--conf", "spark.driver.host=127.0.0.1", "--conf", "spark.ui.enabled=false"),
        *(PROJECT / "jobs" / "evaluate.py", "run", logs, "--config", settings),
    )
    # To each process, this path is another folder.
    apart = processes.start(*submit, "--out", "/proc/self/cwd/apart")
    processes.finish(apart, 2)
    assert "executors do not see" in apart.output()
    assert [path.name for path in (tmp_path / "apart").iterdir()] == ["_lock"]

    driver = processes.start(*submit, "--out", "out")
    processes.until(lambda: "Replaying" in driver.output(), driver)
    worker = psutil.Process(int((cluster / "worker-1.pid").read_text()))
    processes.until(lambda: processes.busy_task_runners(worker), driver)
    servers = [
        c
        for p in script.children(recursive=True)
        for c in p.net_connections()
        if c.status == "LISTEN"
    ]
    assert {server.laddr.ip for server in servers} <= {"127.0.0.1", "::ffff:127.0.0.1"}
    processes.kill(worker)
    processes.finish(driver)

    assert "Lost executor" in driver.output()
    assert_same_results(tmp_path / "out", evaluate(logs, settings), RESULTS + FORECASTS)
    assert list((tmp_path / "scratch").glob("bandit-replay-*/kernels/*/*.nbi"))
    assert not list(cluster.rglob("*.nbi"))
