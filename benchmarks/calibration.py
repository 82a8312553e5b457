"""Is a verdict as sure as it says? Many simulated logs with known click rates tell.

python benchmarks/calibration.py [LOGS [PART ...]]
"""

import sys
from collections import defaultdict
from unittest.mock import patch

import numpy as np
from estimators.bandits import cs

from bandit_core.estimators import accumulate
from bandit_core.evaluation.in_process import evaluate_store
from bandit_core.events.store import MemoryStore
from bandit_core.policies.catalogue import Shape, build
from bandit_core.settings import load_settings
from bandit_core.simulator.stationary import Stationary, block_of

EVENTS, ARMS, CLUSTERS, WINDOW = 20_000, 5, 2, 1000
POLICIES = ["exp4p", "epsilon_greedy", "uniform"]
LOGGING = {
    "uniform": np.full((CLUSTERS, ARMS), 1 / ARMS),
    "skewed": np.array([[0.6, 0.2, 0.1, 0.07, 0.03], [0.03, 0.5, 0.07, 0.3, 0.1]]),
}


def settings(seeds=1):
    return load_settings(
        {"replay": {"learn_fraction": 0.5, "window": f"{WINDOW}s"}}, POLICIES, seeds
    )


def true_values(world, block):
    """Return each lane's true mean reward so far, by window, policy and bucket.

    The replay is run again with the true click rates in place of its reward model, which no
    decision depends on. Its predicted reward for each event is then the true one.
    """
    rates = block.columns["memberships"] @ world.rates
    sums = np.zeros((EVENTS // WINDOW, len(POLICIES), 2, 2))
    add_references, calls = accumulate.add_references, iter(range(10**9))

    def swap_model(events, *others):
        events.predicted[:, :ARMS] = rates[events.time // 10**6]
        add_references(events, *others)

    def record(events, split, chosen, expected, *_):
        cell = sums[events.time[0] // 10**6 // WINDOW, next(calls) % len(POLICIES)]
        for bucket, rows in enumerate((split.learning, ~split.learning)):
            cell[bucket] += expected[rows].sum(), rows.sum()

    with (
        patch.object(accumulate, "add_references", swap_model),
        patch.object(accumulate, "add_decisions", record),
    ):
        evaluate_store(MemoryStore.of([block]), settings())
    so_far = sums.cumsum(axis=0)
    return so_far[..., 0] / so_far[..., 1]


def within(table, name, truth):
    low, high = (
        table[f"{name}_{end}"].to_numpy().reshape(np.shape(truth)) for end in ("low", "high")
    )
    return (low <= truth) & (truth <= high)


def coverage(logging, logs):
    """Return the share of intervals that cover the truth, by measure, then policy and bucket."""
    hits = defaultdict(list)
    for seed in range(logs):
        rng = np.random.default_rng([1, seed])
        world = Stationary(rng.uniform(0.02, 0.3, (CLUSTERS, ARMS)), LOGGING[logging])
        block = world.log(rng, EVENTS)
        result = evaluate_store(MemoryStore.of([block]), settings())
        truth = true_values(world, block)
        summary, final = result.summary, truth[-1]
        for name in ("ectr", "ips", "snips", "dr"):
            hits[name].append(within(summary, name, final))
        hits["normalized_ectr"].append(within(summary, "normalized_ectr", final / final[-1]))
        hits["sequence"].append(
            within(result.metrics, "cumulative_ectr_anytime", truth).all(axis=0)
        )
        d = block.columns["memberships"]
        best = (d.T @ (d @ world.rates)).max(axis=1).sum() / EVENTS
        matched = summary["matched"].to_numpy().reshape(final.shape)
        hits["regret"].append(within(summary, "regret", matched * (best - final)))
        hits["lift"].append(within(result.comparisons, "lift", final - final[-1]))
    return {name: np.mean(found, axis=0) for name, found in hits.items()}


def when_arms_pay_alike(logging, logs, seeds=3):
    """Return how often the regret interval covers 0, and how often a policy or the baseline wins."""
    covered, declared = [], []
    for seed in range(logs):
        block = Stationary(np.full((CLUSTERS, ARMS), 0.1), LOGGING[logging]).log(
            np.random.default_rng([2, seed]), EVENTS
        )
        result = evaluate_store(MemoryStore.of([block]), settings(seeds))
        covered.append(within(result.summary, "regret", np.zeros(len(result.summary))))
        verdicts = result.comparisons["verdict"].to_pylist()[1::2]  # Of the deployment bucket.
        declared.append(set(verdicts) != {"unclear"})
    return np.mean(covered, axis=0).min(), np.mean(declared)


def against_live(logging, logs, name):
    """Return the mean replayed and live rewards of a learner, and their difference's standard error."""
    world = Stationary(
        np.array([[0.5, 0.1, 0.1, 0.2, 0.1], [0.1, 0.1, 0.2, 0.1, 0.6]]), LOGGING[logging]
    )
    pairs = []
    for seed in range(logs):
        rng = np.random.default_rng([3, seed])
        replay = load_settings({"replay": {"learn_fraction": 0.25}}, [name])
        row = evaluate_store(MemoryStore.of([world.log(rng, EVENTS)]), replay).summary.to_pylist()[
            0
        ]
        live = world.play(build(name, {}, Shape(ARMS, CLUSTERS)), rng, row["matched"])
        pairs.append((row["ectr"], live))
    return *np.mean(pairs, axis=0), np.diff(pairs).std(ddof=1) / np.sqrt(logs)


def replayed(block, policies, log=None, **replay):
    tables = [{"name": name} | ({"column": "pick"} if name == "fixed" else {}) for name in policies]
    config = {"log": log or {}, "replay": {"window": "30d"} | replay, "policy": tables}
    return evaluate_store(MemoryStore.of([block]), load_settings(config))


def deployed(table):
    """Return the first policy's row for the deployment bucket."""
    return table.slice(1, 1).to_pylist()[0]


def picking(arm, arms, count):
    """Return the column of a fixed policy that always shows one arm."""
    return np.tile(np.eye(arms, dtype=np.float32)[arm][:, None], (count, 1, 1))


def luck(logs, pair=("epsilon_greedy", "exp4p"), events=EVENTS, **replay):
    """Return how often the lift between two learners covers its mean over logs, with eight seeds."""
    rates = np.array([[0.12, 0.1, 0.08, 0.05, 0.05], [0.05, 0.05, 0.08, 0.1, 0.13]])
    world, rows = Stationary(rates, LOGGING["uniform"]), []
    for seed in range(logs):
        block = world.log(np.random.default_rng([4, seed]), events)
        table = replayed(block, pair, seeds=8, baseline=pair[1], **replay).comparisons
        rows.append(table.to_pylist()[0] if replay.get("learn_fraction") == 1 else deployed(table))
    truth = np.mean([row["lift"] for row in rows])
    return np.mean([row["lift_low"] <= truth <= row["lift_high"] for row in rows])


def nightly(logs, rates, nights=12, a_night=4000):
    """Return how often some night names a winner, by `verdict` and by `anytime_verdict`."""
    named, count = [], nights * a_night
    for seed in range(logs):
        rng = np.random.default_rng([5, seed])
        arm = rng.integers(2, size=count)
        block = block_of(
            arm, rng.random(count) < np.take(rates, arm), 2, advice=picking(0, 2, count)
        )
        rows = [
            deployed(replayed(block.take(slice(end)), ["fixed"]).comparisons)
            for end in range(a_night, count + 1, a_night)
        ]
        wins = {"better", "worse"} if rates[0] == rates[1] else {"better"}
        named.append(
            [any(r[name] in wins for r in rows) for name in ("verdict", "anytime_verdict")]
        )
    return np.mean(named, axis=0)


def sticky_users(logs, users, skew=0.0, policy="fixed"):
    """Each user keeps one arm, and arms pay alike. Return how often a winner is named, and how
    often the log's propensities are doubted, without `user` and with it."""
    found, share = [], np.arange(1.0, users + 1) ** -skew
    for seed in range(logs):
        rng = np.random.default_rng([6, seed])
        who = rng.choice(users, EVENTS, p=share / share.sum())
        reward = rng.random(EVENTS) < rng.beta(0.5, 4.5, users)[who]
        columns = {"advice": picking(0, 2, EVENTS)}
        hashes = {"user": rng.integers(1, 2**64, users, np.uint64)[who]}
        arm = rng.integers(2, size=users)[who]
        results = [
            replayed(block_of(arm, reward, 2, **columns), [policy]),
            replayed(block_of(arm, reward, 2, **columns, **hashes), [policy], {"user": "id"}),
        ]
        found.append(
            [
                [
                    deployed(r.comparisons)["verdict"] != "unclear",
                    "logged more often" in str(r.warnings),
                ]
                for r in results
            ]
        )
    return np.mean(found, axis=0).T


def unseen_weight(logs, rare=5e-5):
    """The uniform policy's better arm is almost never logged. Return how often the anytime intervals
    of its value and of its lift over the logger miss, at the end of the log."""
    world, missed = Stationary(np.array([[0.1, 0.5]]), np.array([[1 - rare, rare]])), []
    for seed in range(logs):
        block = world.log(np.random.default_rng([7, seed]), EVENTS)
        result = replayed(block, ["uniform"], baseline="logged")
        value, gain = deployed(result.summary), deployed(result.comparisons)
        missed.append(
            [
                not value["ectr_anytime_low"] <= 0.3 <= value["ectr_anytime_high"],
                not gain["lift_anytime_low"] <= 0.2 <= gain["lift_anytime_high"],
            ]
        )
    return np.mean(missed, axis=0)


def beside_vw(rates, logging, events=EVENTS):
    """Return our anytime interval for the uniform policy, and that of vw-estimators."""
    block = Stationary(np.array([rates]), np.array([logging])).log(np.random.default_rng(8), events)
    ours, theirs = deployed(replayed(block, ["uniform"], learn_fraction=0).summary), cs.Interval()
    for p, reward in zip(
        *(block.columns[n].tolist() for n in ("propensity", "reward")), strict=True
    ):
        theirs.add_example(p, reward, 1 / len(rates))
    return [ours["ectr_anytime_low"], ours["ectr_anytime_high"]], theirs.get()


def rare_weights(logs, least):
    """The better arm's propensity is log-uniform from `least` to a half. Return how often `ips` and
    `dr` cover, how often they cover or are warned of, and how often they are warned of."""
    found = []
    for seed in range(logs):
        rng = np.random.default_rng([9, seed])
        chance = np.exp(rng.uniform(np.log(least), np.log(0.5), EVENTS))
        arm = rng.random(EVENTS) < chance
        reward, propensity = rng.random(EVENTS) < 0.1 + 0.2 * arm, np.where(arm, chance, 1 - chance)
        row = deployed(
            replayed(block_of(arm, reward, 2, propensity=propensity), ["uniform"]).summary
        )
        covers = np.array(
            [row[f"{name}_low"] <= 0.2 <= row[f"{name}_high"] for name in ("ips", "dr")]
        )
        warned = "`ips` and `dr`" in (row["warnings"] or "")
        found.append([*covers, *(covers | warned), warned])
    return np.mean(found, axis=0)


def greedy_logger(logs, events=100_000, **replay):
    """Return the served Exp4.P's share of the gain from uniform to the best arm for each user."""
    shares = []
    for seed in range(logs):
        rng = np.random.default_rng([10, seed])
        rates = rng.uniform(0.02, 0.2, (3, 10))
        world = Stationary(rates, 0.01 + 0.9 * np.eye(10)[rng.integers(10, size=3)])
        policy = replayed(world.log(rng, events), ["exp4p"], **replay).policy("exp4p")
        users = world.users(rng, 200)
        means = users @ rates
        served = np.mean([policy.greedy(d) @ row for d, row in zip(users, means, strict=True)])
        shares.append((served - means.mean()) / (means.max(axis=1).mean() - means.mean()))
    return np.mean(shares)


def small_logs_regret(logs, events, arms=10, clusters=3, skewed=False):
    """Return how often the uniform policy's regret interval covers, and the estimate over the truth."""
    covered, ratios = [], []
    for seed in range(logs):
        rng = np.random.default_rng([11, seed])
        logging = rng.dirichlet(np.full(arms, 1.0), clusters) * 0.9 + 0.1 / arms
        world = Stationary(
            rng.uniform(0.02, 0.2, (clusters, arms)), logging if skewed else logging * 0 + 1 / arms
        )
        block = world.log(rng, events)
        d, row = block.columns["memberships"], deployed(replayed(block, ["uniform"]).summary)
        gap = (d.T @ (d @ world.rates)).max(axis=1).sum() / events - (d @ world.rates).mean()
        covered.append(row["regret_low"] <= gap * row["matched"] <= row["regret_high"])
        ratios.append(row["regret"] / (gap * row["matched"]))
    return np.mean(covered), np.mean(ratios)


def percent(shares):
    return ", ".join(f"{share:.1%}" for share in np.ravel(shares))


def one_replay(logs):
    for logging in LOGGING:
        print(f"{logging} logging, {EVENTS:,} events")
        for name, share in coverage(logging, logs).items():
            print(f"  {name:<16} covers {share.mean():.1%}; at worst {share.min():.1%}")
        alike = percent(when_arms_pay_alike(logging, logs))
        print(f"  arms alike: regret covers 0 at worst, and a winner is named: {alike}")
        for name in POLICIES[:2]:
            replay, live, error = against_live(logging, logs, name)
            print(f"  {name}: replayed {replay:.4f}, live {live:.4f}, standard error {error:.4f}")


def learners(logs):
    for pair in (("epsilon_greedy", "exp4p"), ("linucb", "thompson")):
        for replay in (
            {},
            {"learn_fraction": 0.5},
            {"learn_fraction": 1},
            {"learn_fraction": 0.9, "learning": "weighted"},
        ):
            events = 5000 if "learning" in replay else EVENTS
            print(f"lift of {pair} covers, {replay}: {luck(logs, pair, events, **replay):.1%}")


def looks(logs):
    for rates in ((0.05, 0.05), (0.055, 0.045)):
        print(f"arms of {rates}, a winner by one look and anytime: {percent(nightly(logs, rates))}")


def users(logs):
    for count, skew in ((2000, 0), (200, 0), (30, 0), (2000, 1)):
        named, doubted = map(percent, sticky_users(logs, count, skew))
        print(f"{count} users, skew {skew}, unnamed and named: a winner {named}; doubted {doubted}")


def weights(logs):
    for rare in (5e-5, 1e-3):
        print(f"an arm logged at {rare}, value and lift miss: {percent(unseen_weight(logs, rare))}")
    for least in (1e-5, 1e-4, 1e-3, 0.02):
        shares = percent(rare_weights(logs, least))
        print(f"propensities from {least}, ips and dr cover, or are warned of; warned: {shares}")
    print("ours and vw-estimators':", np.round(beside_vw([0.1, 0.3], [0.9, 0.1]), 4).tolist())


def training(logs):
    for replay in ({}, {"learn_fraction": 0.9}, {"learn_fraction": 0.9, "learning": "weighted"}):
        print(f"share of the possible gain, {replay}: {greedy_logger(logs, **replay):.2f}")


def regret(logs):
    for shape in ((2000, 10, 3), (10_000, 10, 3), (20_000, 20, 5), (10_000, 10, 3, True)):
        covered, ratio = small_logs_regret(logs, *shape)
        print(f"regret, {shape}: covers {covered:.1%}; the estimate is {ratio:.2f} of the truth")


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    for part in (learners, looks, users, weights, training, regret, one_replay):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(int(sys.argv[1]) if sys.argv[1:] else 400)
