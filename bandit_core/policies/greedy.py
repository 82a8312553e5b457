"""The policy that never explores on purpose."""

from bandit_core.policies.parts import ridge as regression
from bandit_core.policies.parts import shared_ridge
from bandit_core.policies.parts.arguments import Count, Index, Positive, checked
from bandit_core.policies.parts.rule import Rule
from bandit_core.policies.parts.scores import exploit, linear_scores
from bandit_core.policies.parts.shared_ridge import Linear


class Greedy(Linear):
    """Plays the arm whose ridge regression predicts the highest reward."""

    rule = Rule(regression.prepare_ridge, linear_scores, exploit, regression.learn_ridge)
    shared_rule = Rule(shared_ridge.prepare, linear_scores, exploit, shared_ridge.learn)

    @checked
    def __init__(
        self,
        *,
        n_features: Count,
        n_arms: Count | None = None,
        ridge: Positive = 1.0,
        shared: bool = False,
        n_arm_features: Index = 0,
    ) -> None:
        self._set_up_linear([])
