"""Writing a simulated log to disk, a block at a time."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from os import cpu_count
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
from isal import igzip

from bandit_core.base.errors import InputError
from bandit_core.events.block import Block
from bandit_core.logs.values.scan import as_buffers
from bandit_core.simulator.world import CLUSTERS, START, World, days_for

_LINES_AT_ONCE = 4096


def simulate(
    folder: Path, events: int, seed: int = 0, form: str = "r6a", days: int | None = None
) -> World:
    """Write a log of one file a day into `folder`, with the true click rates, and return its world."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} is not an empty folder, and a simulated log must not mix with another."
        )
    world = World.create(seed, days or days_for(events))
    suffix, write = WRITERS[form]
    folder.mkdir(parents=True, exist_ok=True)
    world.save(folder)

    def write_day(day: int) -> None:
        name = f"simulated-{datetime.fromtimestamp(START + day * 86_400, UTC):%Y%m%d}{suffix}"
        write(folder / f".{name}", world.day(day, events))
        (folder / f".{name}").rename(folder / name)

    with ThreadPoolExecutor(min(cpu_count() or 1, 8)) as threads:
        list(threads.map(write_day, range(world.days)))
    return world


def _logged_arms(block: Block) -> pa.Array:
    return pa.array(block.arms).take(block.logged())


def _text(values: np.ndarray) -> pa.Array:
    return pa.array(values.astype(np.int64)).cast(pa.string())


def _six_decimals(values: np.ndarray) -> pa.Array:
    """Format numbers in [0, 10) as `%.6f` does, without a loop in Python."""
    digits = _text(np.rint(values * 1e6) + 10_000_000)
    return pc.binary_replace_slice(pc.binary_replace_slice(digits, 2, 2, "."), 0, 1, "")


def _join(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def _lines(block: Block, starts: pa.Array, pool_texts: list[str]) -> Iterator[memoryview]:
    """Yield the lines as bytes: each event's text in `starts`, then the text of its pool."""
    pools = pa.array(pool_texts)
    for first in range(0, len(block), _LINES_AT_ONCE):
        rows = slice(first, first + _LINES_AT_ONCE)
        data, ends = as_buffers(_join(starts[rows], pools.take(block.columns["pool"][rows])))
        yield data[: ends[-1]].data


def _pools(block: Block) -> range:
    return range(len(block.pool_starts) - 1)


def _article(name: str, features: np.ndarray) -> str:
    """Format one article of an R6A line."""
    return f" |{name} {' '.join(f'{b + 2}:{x:.6f}' for b, x in enumerate(features))} 1:1.000000"


def _write_r6a(path: Path, blocks: Iterator[Block]) -> None:
    with open(path, "wb") as raw, igzip.IGzipFile("", "wb", 1, raw, mtime=0) as file:
        for block in blocks:
            columns = block.columns
            parts = [_text(block.time // 10**6), " ", _logged_arms(block), " "]
            parts += [_text(columns["reward"]), " |user"]
            for b in range(CLUSTERS):
                parts += [f" {b + 2}:", _six_decimals(columns["memberships"][:, b])]
            features = dict(zip(block.pool_arms.tolist(), block.pool_features, strict=True))
            articles = {arm: _article(block.arms[arm], row) for arm, row in features.items()}
            members = np.split(block.pool_arms, block.pool_starts[1:-1])
            pools = ["".join(map(articles.__getitem__, pool.tolist())) + "\n" for pool in members]
            for data in _lines(block, _join(*parts, " 1:1.000000"), pools):
                file.write(data)


def _table(block: Block) -> pa.Table:
    """Return all columns but the pool."""
    columns = block.columns
    return pa.table(
        {
            "timestamp": pa.array(block.time, pa.timestamp("us", "UTC")),
            "arm": _logged_arms(block),
            "reward": columns["reward"].astype(np.int32),
            "propensity": 1 / block.pool_sizes()[columns["pool"]],
            **{f"d{b + 1}": columns["memberships"][:, b] for b in range(CLUSTERS)},
        }
    )


def _texts(block: Block) -> dict[str, pa.Array]:
    """Return all columns but the pool, as text."""
    table = _table(block)
    times, rows = np.unique(block.time, return_inverse=True)
    spelled = pa.array(np.datetime_as_string(times.astype("datetime64[us]"), "s", "UTC")).take(rows)
    texts = {
        name: table[name].combine_chunks().cast(pa.string()) for name in table.column_names[1:]
    }
    return {"timestamp": spelled} | texts


def _write_csv(path: Path, blocks: Iterator[Block]) -> None:
    with open(path, "wb") as file:
        for block in blocks:
            texts = _texts(block)
            if not file.tell():
                file.write(",".join([*texts, "pool\n"]).encode())
            pools = [f",{'|'.join(block.pool_names(pool))}\n" for pool in _pools(block)]
            file.writelines(_lines(block, pc.binary_join_element_wise(*texts.values(), ","), pools))


def _write_jsonl(path: Path, blocks: Iterator[Block]) -> None:
    with open(path, "wb") as file:
        for block in blocks:
            parts: list[pa.Array | str] = ["{"]
            for name, text in _texts(block).items():
                quote = '"' if name in ("timestamp", "arm") else ""
                parts += [f'"{name}": {quote}', text, f"{quote}, "]
            pools = [f'"pool": {json.dumps(block.pool_names(pool))}}}\n' for pool in _pools(block)]
            file.writelines(_lines(block, _join(*parts), pools))


def _write_parquet(path: Path, blocks: Iterator[Block]) -> None:
    writer = None
    path.touch()
    for block in blocks:
        pools = pa.array([block.pool_names(pool) for pool in _pools(block)])
        table = _table(block).append_column("pool", pools.take(block.columns["pool"]))
        writer = writer or pyarrow.parquet.ParquetWriter(path, table.schema)
        writer.write_table(table)
    if writer:
        writer.close()


WRITERS: dict[str, tuple[str, Callable[[Path, Iterator[Block]], None]]] = {
    "r6a": (".gz", _write_r6a),
    "csv": (".csv", _write_csv),
    "jsonl": (".jsonl", _write_jsonl),
    "parquet": (".parquet", _write_parquet),
}
