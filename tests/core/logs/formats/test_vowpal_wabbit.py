import json

import numpy as np
import pytest
import vowpalwabbit as vw

from bandit_core import InputError, evaluate
from helpers import read

WIDE = {"reward_range": [-4, 1]}


def ours(path):
    events, rejects, stats = read(path, **WIDE)
    events.sort(key=lambda event: event.get("line", 0))
    found = [
        (4 - 5 * e["reward"], e["propensity"] * e.get("weight", 1), len(e["pool"])) for e in events
    ]
    return found, rejects, stats.format


def labelled(examples):
    """Return the cost, the probability and the number of actions that VW parsed."""
    labels = [example.get_label(vw.LabelType.CONTEXTUAL_BANDIT) for example in examples]
    shared = sum(cost.probability == -1 for label in labels for cost in label.costs)
    costs = [cost for label in labels for cost in label.costs if cost.probability > 0]
    return [(cost.cost, cost.probability, len(examples) - shared) for cost in costs]


@pytest.mark.parametrize(
    "name",
    [
        "cb_load.dat",
        "cb_test.ldf",
        "cb_test_medium.ldf",
        "cb_test_nonewline.ldf",
        "explore_eval_egreedy.dat",
    ],
)
def test_action_dependent_text(shared, name):
    path, workspace = shared / "data" / "vw" / name, vw.Workspace("--cb_adf --quiet")
    theirs = [
        labelled(workspace.parse(event.split("\n")))
        for event in path.read_text().strip().split("\n\n")
    ]
    found, rejects, form = ours(path)
    assert (form, len(rejects)) == ("vw_adf", theirs.count([]))
    assert np.array(found) == pytest.approx(np.concatenate([*filter(None, theirs)]), abs=1e-6)


@pytest.mark.parametrize(("name", "pool"), [("rcv1_raw_cb_small.vw", 1), ("cb_multi_cost.dat", 4)])
def test_single_line_text(shared, name, pool):
    path, workspace = shared / "data" / "vw" / name, vw.Workspace("--cb 4 --quiet")
    theirs = [
        (*labelled([workspace.parse(line)])[0][:2], pool) for line in path.read_text().splitlines()
    ]
    found, rejects, form = ours(path)
    assert (form, rejects) == ("vw", [])
    assert np.array(found) == pytest.approx(np.array(theirs), abs=1e-6)


@pytest.mark.parametrize("name", ["dsjson_cb.json", "cb_simple_pdrop.json"])
def test_dsjson(shared, name):
    path, workspace = shared / "data" / "vw" / name, vw.Workspace("--cb_adf --dsjson --quiet")
    theirs = [labelled(workspace.parse(line))[0] for line in path.read_text().splitlines()]
    found, rejects, form = ours(path)
    assert (form, rejects) == ("dsjson", [])
    assert np.array(found) == pytest.approx(np.array(theirs), abs=1e-6)


def test_dsjson_names_the_arm_that_label_index_points_to_and_sets_aside_other_lines(shared):
    folder = shared / "data" / "vw"
    assert [event["arm"] for event in read(folder / "dsjson_cb.json")[0][:2]] == [
        "Latte",
        "Cappucino",
    ]
    events, rejects, _ = read(folder / "b1848_dsjson_parser_regression.txt")
    assert (events, len(rejects)) == ([], 8)
    assert all(reject["reason"].startswith("set aside") for reject in rejects)
    assert "pdrop" in read(folder / "cb_simple_pdrop1.json")[1][0]["reason"]


def test_an_event_that_survived_dropping_stands_for_those_that_did_not(tmp_path):
    line = '{"_label_cost":%d,"_label_probability":0.5,"_labelIndex":%d,"a":%s,"c":{},"pdrop":%s}\n'
    pairs = [(0, [1, 2]), (1, [2, 1])] * 200
    (tmp_path / "log").write_text(
        "".join(line % (-1, *pair, 0) + line % (0, *pair, 0.75) for pair in pairs)
    )
    result = evaluate(tmp_path / "log", {"replay": {"learn_fraction": 0}}, policies=["uniform"])
    row = result.summary.to_pylist()[1]
    assert (row["ips"], row["snips"], row["mean_weight"]) == pytest.approx((0.2, 0.2, 1))
    assert result.warnings == []


def test_positive_costs_ask_for_a_reward_range(shared):
    with pytest.raises(InputError, match="`reward_range`"):
        evaluate(shared / "data" / "vw" / "rcv1_raw_cb_small.vw")


def saved(tmp_path, lines):
    (tmp_path / "log").write_text("\n".join(lines) + "\n")
    return tmp_path / "log"


KINDS = ["tea", "soup", "cake"]


@pytest.mark.parametrize(
    "spell",
    [
        lambda k, x: f"|a {KINDS[k]} age:{x}",
        lambda k, x: f"|a {KINDS[k]}" + f" age:{x}" * (x > 0.5),
        lambda k, x: f"|a:{x} {KINDS[k]}:1 age:{x}",
        lambda k, x: f"|a news |b item_id:{k} age:{int(99 * x)}",
        lambda k, x: f"| size:{k} score:{x}",
        lambda k, x: f"{KINDS[k]}|a score:{x}",
    ],
)
def test_an_action_stays_itself_when_its_numbers_and_its_place_change(tmp_path, spell):
    rng, lines = np.random.default_rng(0), []
    for _ in range(300):
        order, shown = rng.permutation(3), rng.integers(3)
        labels = [f"0:{-int(k == 0)}:0.33 " * int(k == shown) for k in order]
        lines += [
            "shared | u",
            *(a + spell(k, rng.random()) for a, k in zip(labels, order, strict=True)),
            "",
        ]
    events = read(saved(tmp_path, lines))[0]
    assert len({tuple(event["pool"]) for event in events}) == 1
    assert len({(event["arm"], event["reward"]) for event in events}) == 3


def test_actions_that_only_changing_numbers_tell_apart_are_reported(tmp_path):
    lines = [
        f"shared | u\n0:0:0.5 | x:{x}\n| x:{y}\n"
        for x, y in np.random.default_rng(0).random((300, 2))
    ]
    assert "Give each action a tag" in evaluate(saved(tmp_path, lines)).warnings[0]


def test_eval_lines_hold_the_label_that_vw_reads_and_no_pool(tmp_path):
    lines = [f"{1 + i % 3} {1 + i // 3 % 3}:{-(i % 2)}:0.25 | x" for i in range(18)]
    workspace = vw.Workspace("--cb 3 --eval --quiet")
    theirs = [
        workspace.parse(line).get_label(vw.LabelType.CONTEXTUAL_BANDIT_EVAL).cb_label.costs
        for line in lines
    ]
    events, _, stats = read(saved(tmp_path, lines))
    assert [(e["arm"], -e["reward"]) for e in events] == [
        (str(c.action), c.cost) for (c,) in theirs
    ]
    assert stats.arms == ["1", "2", "3"]


@pytest.mark.parametrize("step", [1, -1])
def test_a_line_has_the_actions_that_it_lists_or_else_all_as_in_vw(tmp_path, step):
    lines = ["1:0:0.25 | x", "3 4:0:0.5 | x", "2:0:0.5 3 | x"][::step]
    workspace = vw.Workspace("--cb_explore 4 --epsilon 1 --quiet")
    assert len(workspace.predict(lines[0])) == 4
    listed = [
        [
            str(c.action)
            for c in workspace.parse(line).get_label(vw.LabelType.CONTEXTUAL_BANDIT).costs
        ]
        for line in lines
    ]
    pools = [event["pool"] for event in read(saved(tmp_path, lines))[0]]
    assert pools == [found if len(found) > 1 else ["1", "2", "3", "4"] for found in listed]


def decision(order, first=1, p=(0.5, 0.3, 0.2), tagged=True, **more):
    items = [
        {"_tag": kind} if tagged else {"f": {"kind": kind, "age": order[0] / 7}} for kind in KINDS
    ]
    label = {"_label_cost": -1, "_label_probability": p[0], "_label_Action": order[0] + 1}
    event = label | {"_labelIndex": order[0], "a": [place + first for place in order], "p": p}
    return json.dumps(event | {"c": {"u": {"x": 1}, "_multi": items}} | more)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("tagged", [True, False])
def test_dsjson_labels_the_action_that_vw_labels(tmp_path, first, tagged):
    lines = [decision(order, first, tagged=tagged) for order in ([0, 1, 2], [1, 0, 2], [2, 1, 0])]
    workspace = vw.Workspace("--cb_adf --dsjson --quiet")
    theirs = [
        [bool(labelled([action])) for action in workspace.parse(line)[1:]].index(True)
        for line in lines
    ]
    events = read(saved(tmp_path, lines))[0]
    assert [event["arm"].rpartition("=")[2] for event in events] == [
        KINDS[place] for place in theirs
    ]
    assert len({tuple(event["pool"]) for event in events}) == 1


def test_dsjson_leaves_out_what_had_no_chance_and_keeps_what_a_short_list_omits(tmp_path):
    lines = [decision([1, 2, 0], p=[0.5, 0.5, 0]), decision([1], p=[0.5])]
    assert [event["pool"] for event in read(saved(tmp_path, lines))[0]] == [
        ["cake", "soup"],
        sorted(KINDS),
    ]


def test_pdrop_counts_once_whichever_way_it_was_written(tmp_path):
    lines = [decision([0, 1, 2], pdrop=0.75, _label_probability=label) for label in (0.5, 0.125)]
    assert [(e["propensity"], e["weight"]) for e in read(saved(tmp_path, lines))[0]] == [
        (0.125, 4)
    ] * 2


@pytest.mark.parametrize(
    "lines",
    [
        ["ccb shared | u", "ccb action | a", "ccb action | b", "ccb slot 0:0:0.5 | s", ""],
        ["slates shared 0.8 | u", "slates action 0 | a", "slates slot 0:0.5 | s", ""],
        ['{"c": {"_multi": [{}, {}], "_slots": [{}]}, "_outcomes": [{"_label_cost": 0}]}'],
    ],
)
def test_a_slate_log_is_called_that(tmp_path, lines):
    with pytest.raises(InputError, match="slate log"):
        read(saved(tmp_path, lines))
