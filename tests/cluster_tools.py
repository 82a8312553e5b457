"""Other installations of the package."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

PROJECT = Path(__file__).parents[1]
_SPARK = ("pyspark", "py4j", "bandit", "__editable__")


def _link_packages(folder, without=()):
    """Link this environment's packages into `folder`, except delta-spark and those in `without`."""
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if entry.name != "delta" and not entry.name.startswith(("delta_spark", *without)):
            (folder / entry.name).symlink_to(entry)


def python_without_delta_spark(folder):
    """Return a Python that has all of this one's packages but delta-spark."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    _link_packages(next(folder.glob("lib/*/site-packages")))
    return folder / "bin" / "python"


def environment_with(folder, *spark, dependencies=True):
    """Install `spark`, then the package. The rest is borrowed. Returns the folder of commands."""
    subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
    (borrowed := folder / "borrowed").mkdir()
    _link_packages(borrowed, without=_SPARK)
    (next(folder.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(str(borrowed))
    ignored = shutil.ignore_patterns(".*", "*.egg-info", "build", "demo-output", "tests")
    source = shutil.copytree(PROJECT, folder / "source", ignore=ignored)
    pip = folder / "env" / "bin" / "pip", "install", "--quiet"
    subprocess.run([*pip, *spark], check=True)
    options = [] if dependencies else ["--no-deps"]
    subprocess.run([*pip, source, *options], check=True)
    return folder / "env" / "bin"
