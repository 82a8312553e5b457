"""Policies as users write them: a sound one, and one with each kind of fault."""

import numpy as np


class Averages:
    """A sound policy: ε-greedy on mean rewards."""

    def __init__(self, epsilon=0.2):
        self.epsilon, self.sums = epsilon, {}

    def probabilities(self, context, pool):
        means = np.array([np.divide(*self.sums.get(arm, [1, 1])) for arm in pool])
        best = means == means.max()
        return (1 - self.epsilon) * best / best.sum() + self.epsilon / len(pool)

    def update(self, context, arm, reward, pool):
        self.sums[arm] = np.add(self.sums.get(arm, [1, 1]), [reward, 1]).tolist()

    def state(self):
        return self.sums

    def restore(self, state):
        self.sums = state


class Weighing(Averages):
    """Plays uniformly, and sums importance-weighted rewards."""

    def probabilities(self, context, pool):
        return np.full(len(pool), 1 / len(pool))

    def update(self, context, arm, reward, pool, probabilities):
        assert abs(sum(probabilities) - 1) < 1e-9
        self.sums = dict.fromkeys(pool, 0.0) | self.sums
        self.sums[arm] += reward / probabilities[pool.index(arm)]


class RestoresNothing(Averages):
    def restore(self, state):
        pass


class ChangesWhenAsked(Averages):
    def probabilities(self, context, pool):
        self.epsilon *= 0.999
        return super().probabilities(context, pool)


class Counting(Averages):
    """Changes when it is asked for probabilities, and its saved state shows that."""

    def probabilities(self, context, pool):
        self.sums["asked"] = self.sums.get("asked", 0) + 1
        self.epsilon = 1 / (1 + self.sums["asked"] % 7)
        return super().probabilities(context, pool)


class Unnormalised(Averages):
    def probabilities(self, context, pool):
        return np.ones(len(pool))


class Overflows(Averages):
    def probabilities(self, context, pool):
        with np.errstate(all="ignore"):
            weights = np.exp([self.sums.get(arm, [0])[0] / 10 for arm in pool])
            return weights / weights.sum()


class LearnsBackwards(Averages):
    def update(self, context, arm, reward, pool):
        super().update(context, arm, 1 - reward, pool)


class FailsOnNewArms(Averages):
    def probabilities(self, context, pool):
        return super().probabilities(context, pool) / all(arm[:3] != "new" for arm in pool)
