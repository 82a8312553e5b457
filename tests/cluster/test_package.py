"""The package as users install it, away from the checkout."""

import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

PROJECT = Path(__file__).parents[2]


def test_the_wheel_and_a_git_install_hold_the_same_files_and_the_demo_runs(processes, tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        PROJECT, source, ignore=shutil.ignore_patterns(".*", "*.egg-info", "build", "demo-output")
    )
    for command in (
        "init",
        "add .",
        "-c user.name=test -c user.email=test@example.com commit -m all",
    ):
        subprocess.run(["git", *command.split()], cwd=source, check=True, capture_output=True)
    pip = sys.executable, "-m", "pip"
    processes.finish(
        processes.start(
            *pip, "install", "--no-deps", "--target", "from-git", f"git+{source.as_uri()}"
        )
    )
    processes.finish(processes.start(*pip, "wheel", "--no-deps", source))

    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {
        "bandit_core",
        "bandit_jobs",
    }
    assert {"bandit_core/py.typed", "bandit_jobs/py.typed", "bandit_jobs/report/page.html"} <= set(
        names
    )
    assert any(name.endswith("licenses/LICENSE") for name in names)
    assert all((tmp_path / "from-git" / name).exists() for name in names)
    modules = {str(path.relative_to(source)) for path in source.glob("bandit_core/**/*.py")}
    modules |= {str(path.relative_to(source / "jobs")) for path in source.glob("jobs/*/**/*.py")}
    assert modules <= set(names)

    # The new environment borrows the dependencies. The checkout's own install stays invisible to it.
    env = tmp_path / "env"
    subprocess.run([sys.executable, "-m", "venv", env], check=True)
    processes.finish(processes.start(env / "bin" / "pip", "install", "--no-deps", wheel))
    (next(env.glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    demo = processes.start(env / "bin" / "bandit-replay", "demo", "--out", "demo")
    processes.finish(demo)
    assert "beats uniform" in demo.output()
    assert re.search(r"over uniform \[95%\] +true", demo.output())
    assert " WARN " not in demo.output()
    assert "Simulated data." in (tmp_path / "demo" / "report.html").read_text()
