"""Vowpal Wabbit and River on a slice of an R6A file. Neither has Exp4.P."""

import gzip
import time
from itertools import islice

import vowpalwabbit
from river import bandit

SLICE = 100_000


def rates(file, folder):
    """Return the events a second of each, at its best of five. Converting is not timed."""
    history, examples = [], folder / "slice.vw"
    with gzip.open(file, "rt") as lines, open(examples, "w") as converted:
        for line in islice(lines, SLICE):
            event, user, *pool = line.strip().split(" |")
            (_, shown, click), arms = event.split(), [article.split()[0] for article in pool]
            history.append((arms, None, shown, int(click)))
            label = f"0:{-int(click)}:{1 / len(arms)} "
            actions = "".join(f"{label * (arm == shown)}|a {arm}\n" for arm in arms)
            converted.write(f"shared |u{user.removeprefix('user')}\n{actions}\n")

    def vowpal_wabbit():
        """ε-greedy on a linear model of user × article."""
        vowpalwabbit.Workspace(f"--explore_eval --epsilon 0.1 -q ua --quiet -d {examples}").finish()

    def river():
        """ε-greedy without context."""
        bandit.evaluate_offline(bandit.EpsilonGreedy(epsilon=0.1, seed=0), history)

    return [len(history) / min(_seconds(peer) for _ in range(5)) for peer in (vowpal_wabbit, river)]


def _seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
