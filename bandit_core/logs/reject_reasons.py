"""Why a record can be unusable. Kernels handle the codes; users read the reasons."""

import pyarrow as pa

from bandit_core.base.columns import COUNT, TEXT, column
from bandit_core.logs.limits import MAX_COUNT, MAX_NESTING, MAX_POOL

REJECTS = pa.schema(
    [
        column("source", TEXT, "The file that holds the record"),
        column("line", COUNT, "Where the record starts: a line or a row, from 1, or an offset"),
        column("reason", TEXT, "Why it cannot be used"),
        column("text", TEXT, "The record, cut to 1,000 characters"),
    ]
)
REASONS: list[str] = ["usable"]


def _fault(reason: str) -> int:
    REASONS.append(reason)
    return len(REASONS) - 1


NONE = 0
DAMAGED = _fault("the file is cut short or damaged from here on")
MALFORMED = _fault("the record is not in the file's format")
FIELD_COUNT = _fault("the row has more or fewer fields than the header")
OPEN_QUOTE = _fault("a quote is not closed")
NESTING = _fault(f"the record is nested more than {MAX_NESTING} deep")
ENCODING = _fault("the text is not UTF-8; set `encoding` under [log]")
TIME = _fault("the time is missing or cannot be read")
TIME_RANGE = _fault("the time is before 1970 or after 2099")
ARM = _fault("the logged arm is missing")
REWARD = _fault("the reward is missing or not a number")
REWARD_RANGE = _fault(
    "the reward is out of range; rewards outside [0, 1] need `reward_range` under [log]"
)
PROPENSITY = _fault("the propensity is missing or not a number")
PROPENSITY_RANGE = _fault("the propensity is not between 1e-12 and 1")
EMPTY_POOL = _fault("the pool is empty")
BAD_POOL = _fault("the pool lists an arm twice, or one with no id")
LARGE_POOL = _fault(f"the pool has more than {MAX_POOL:,} arms")
NOT_IN_POOL = _fault("the logged arm is not in the pool")
MEMBERSHIPS = _fault("the memberships are missing, short, negative or all zero")
LIST_LENGTH = _fault("a list of context values is longer or shorter than the others")
OBJECT = _fault("a cell of context starts as a JSON object, and is none")
NO_LABEL = _fault("the example has no label with a probability, or more than one")
DROP_RATE = _fault("pdrop is not at least 0 and below 1")
ADVICE = _fault(
    "some advice is missing, names an arm outside the pool, or is no distribution over it"
)
CHANCE = _fault("a fixed policy's probability is missing, or not between 0 and 1")
COUNT_RANGE = _fault(f"the count is missing, or no whole number up to {MAX_COUNT:,}")
NO_ID = _fault("the event id, by which rewards are joined, is missing")

OTHER_POSITION = _fault("set aside: the position is not among `positions`")
NO_DECISION = _fault("set aside: a reward or checkpoint line, not a decision")
SKIP_LEARN = _fault("set aside: marked _skipLearn")
REPEATED = _fault("set aside: an earlier event has the same id")
NO_IMPRESSIONS = _fault("set aside: the count is 0")
LATE = _fault("set aside: the reward came too late, more than `within` after its event")
UNMATCHED = _fault("set aside: the reward matches no event")
SET_ASIDE = frozenset(REASONS[OTHER_POSITION:])
"""Sound records that are left out on purpose. They do not count toward `max_reject_rate`."""
