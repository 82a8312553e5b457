"""Which changes of settings an output folder can take."""

from bandit_core.errors import InputError
from bandit_core.policies.catalogue import Shape, build
from bandit_core.settings import Settings

_FREE = {"max_reject_rate", "seeds", "baseline", "files_per_batch"}


def refuse_conflicts(stored: Settings, new: Settings, place: str) -> None:
    """Fail if results under `new` would not continue those under `stored`."""
    unused = {"sync"} if stored.replay.shards == 1 else set()
    for section in ("log", "replay"):
        before, after = dict(getattr(stored, section)), dict(getattr(new, section))
        for name in (name for name in before if name not in _FREE | unused):
            if before[name] != after[name]:
                raise _conflict(f"[{section}] `{name}`", before[name], after[name], place, "")
    for label in (label for label in new.policies if label in stored.policies):
        specs = stored.policies[label], new.policies[label]
        before, after = (
            {"name": s.name} | build(s.name, s.parameters, Shape()).parameters for s in specs
        )
        for values, spec in zip((before, after), specs, strict=True):
            values["n_arms"] = spec.parameters.get("n_arms")
        for name in before | after:
            if before.get(name) != after.get(name):
                other_way = "give the changed policy a `label` of its own, "
                raise _conflict(
                    f"`{name}` of policy {label}",
                    before.get(name),
                    after.get(name),
                    place,
                    other_way,
                )


def _conflict(
    setting: str, before: object, after: object, place: str, other_way: str
) -> InputError:
    was, now = ("not set" if value is None else repr(value) for value in (before, after))
    return InputError(
        f"{setting} is now {now}, but was {was} for the results in {place}. "
        f"Change it back, {other_way}or use a new --out."
    )
