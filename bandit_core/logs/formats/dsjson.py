"""DSJSON, the joined logs of Vowpal Wabbit's decision service."""

import json
import marshal
from collections.abc import Iterator
from itertools import compress
from typing import Any

from pydantic_core import from_json

from bandit_core.logs import reject_reasons
from bandit_core.logs.columns.records import Layout, Parsed
from bandit_core.logs.formats.decisions import (
    Action,
    Decision,
    names_of,
    pool_cache,
    pool_of,
    to_records,
)
from bandit_core.logs.formats.vw_text import refuse_slates
from bandit_core.logs.limits import MAX_NESTING
from bandit_core.logs.storage.text import Text
from bandit_core.settings import LogSettings


def detect(head: bytes) -> str | None:
    """Return the format's name if the first lines are DSJSON."""
    if b'"_label_cost"' in head or head.lstrip().startswith(b'{"RewardValue"'):
        return "dsjson"
    return None


def read(text: Text, settings: LogSettings) -> Parsed:
    decisions = (_decision(number, line) for number, line in text.lines() if line.strip())
    return Layout("dsjson", {}, []), to_records(decisions, settings, pooled=True, joined=True)


def _decision(number: int, line: bytes) -> Decision:
    """Parse one line. One that cannot be used gets a reject reason."""
    refuse_slates(line)
    decision = Decision(number, line)
    try:
        checkpoint = line.startswith(b"[") and line[1:2].isalpha()
        decision.reason = (
            reject_reasons.NO_DECISION if checkpoint else _fill(decision, _parsed(line))
        )
    except UnicodeError:
        decision.reason = reject_reasons.ENCODING
    except RecursionError:
        decision.reason = reject_reasons.NESTING
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
        decision.reason = reject_reasons.MALFORMED
    return decision


def _parsed(line: bytes) -> Any:
    try:
        return from_json(line)
    except ValueError:  # Python's is slower, but takes more, and tells the causes apart.
        return json.loads(line.decode())


def _fill(decision: Decision, event: dict[str, Any]) -> int:
    """Fill in `decision` from a parsed line, and return its reject reason or `NONE`."""
    if "RewardValue" in event and "a" not in event:
        return reject_reasons.NO_DECISION
    if event.get("_skipLearn"):
        return reject_reasons.SKIP_LEARN
    if "_label_cost" not in event:
        return reject_reasons.NO_LABEL
    if not 0 <= (dropped := float(event.get("pdrop", 0))) < 1:
        return reject_reasons.DROP_RATE
    decision.kept, decision.cost = 1 - dropped, float(event["_label_cost"])
    decision.probability = float(
        event["_label_probability"] if "_label_probability" in event else event["p"][0]
    )
    decision.time, decision.id = str(event.get("Timestamp", 0)), str(event.get("EventId") or "")

    # `a` has the chosen action first, and counts from 1 or from 0. `p` follows it.
    actions, items = event["a"], event["c"].get("_multi")
    first = _index_base(actions, event.get("_labelIndex"), len(items or ()))
    places = [action - first for action in actions]
    labelled = (
        event["_label_Action"] if event.get("_label_Action") in actions and first else actions[0]
    )
    chosen = (
        places.index(event["_labelIndex"])
        if items and "_labelIndex" in event
        else actions.index(labelled)
    )
    if items and not 0 <= min(places) <= max(places) < len(items):
        raise ValueError
    if len(p := list(map(float, event.get("p", ())))) == len(places):
        # Some writers fold the drop rate into the label, and it must count only once.
        if abs(decision.probability - p[chosen] * decision.kept) < 0.1 * p[chosen] * dropped:
            decision.probability = p[chosen]
        unlisted = set(range(len(items or ()))) - set(places) if sum(p) < 0.99 else set()
        offered = set(compress(places, p)) | unlisted
    else:
        offered = set(places)
    pool = sorted(offered | {places[chosen]})
    decision.actions, decision.pool = _described(marshal.dumps(items, 2), tuple(pool), first)
    decision.arm = decision.pool[pool.index(places[chosen])]
    for name, value in _features(event["c"], "", 0):
        decision.add_feature(name, 1.0 if value is None else value)
    return reject_reasons.NONE


@pool_cache
def _described(
    items: bytes, pool: tuple[int, ...], first: int
) -> tuple[list[Action], tuple[str, ...]]:
    """Return a pool's actions and arm ids. `items` are marshalled, to be a quick cache key."""
    actions = [_action(item) for item in marshal.loads(items) or ()]
    names = names_of(actions) if actions else []
    arms = pool_of(tuple((names and names[place]) or str(place + first) for place in pool))
    return [actions[place] for place in pool] if actions else [], arms


def _index_base(actions: list[int], index: int | None, items: int) -> int:
    """Return whether the action numbers start at 0 or at 1."""
    if 0 in actions or items in actions:
        return int(0 not in actions)
    return 1 if index is None or actions[0] != index else 0


def _action(item: dict[str, Any]) -> Action:
    """Describe an action from its object in `_multi`."""
    inner = item["i"] if isinstance(item.get("i"), dict) else {}
    tags = (item.get("_tag"), item.get("id"), item.get("_id"), inner.get("id"))
    found = sorted(_features(item, "", 0), key=lambda feature: feature[0])
    return Action(
        next((str(tag) for tag in tags if tag not in (None, "")), ""),
        [name[1:] for name, value in found if value is None] + str(item.get("_text", "")).split(),
        {name[1:]: repr(value) for name, value in found if value is not None},
    )


def _features(value: Any, path: str, depth: int) -> Iterator[tuple[str, float | None]]:
    """Yield each feature's name, with its value if that is a number."""
    if depth > MAX_NESTING:
        raise RecursionError
    if isinstance(value, dict):
        for key, inner in value.items():
            if key.startswith("_"):
                continue
            if type(inner) is float:  # The commonest case is spared a call.
                yield f"{path}^{key}", inner
            else:
                yield from _features(inner, f"{path}^{key}", depth + 1)
    elif isinstance(value, list):
        for place, inner in enumerate(value):
            yield from _features(
                inner, f"{path}^{place}" if isinstance(inner, int | float) else path, depth + 1
            )
    elif isinstance(value, str):
        yield f"{path}={value}", None
    elif value is not None:
        yield path, float(value)
