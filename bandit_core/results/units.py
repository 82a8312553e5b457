"""From the scaled rewards of the replay to the log's own units."""

from typing import Any, NamedTuple

import numpy as np


class Units(NamedTuple):
    """The `reward_range`. The methods take numbers or arrays."""

    low: float = 0.0
    high: float = 1.0

    @property
    def are_scaled(self) -> bool:
        return self != (0, 1)

    def amount(self, value: Any) -> Any:
        """Turn a scaled reward into the log's units."""
        return self.low + self.gap(value)

    def gap(self, difference: Any) -> Any:
        """Turn a difference of scaled rewards into the log's units."""
        return (self.high - self.low) * difference

    def base(self, value: Any) -> Any:
        """Return the denominator of a relative gain over `value`. Saving on a cost is a gain too."""
        return abs(value + self.low / (self.high - self.low))

    @np.errstate(all="ignore")
    def ratio(self, normalised: Any, uniform: Any) -> Any:
        """Turn a ratio to the scaled value `uniform` into 1 plus the relative gain over it."""
        return (
            1 + (normalised - 1) * np.divide(uniform, self.base(uniform))
            if self.low
            else normalised
        )

    def spell(self, value: float) -> str:
        """Format a scaled reward in the log's units."""
        amount = self.amount(value)
        return "–" if amount != amount else f"{amount:,.{4 if abs(amount) < 100 else 1}f}"
