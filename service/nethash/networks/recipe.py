"""How raw weights become the network that is hashed."""

from typing import Self

from pydantic import Field, model_validator

from nethash.choices import Negatives, Symmetrize, Transform
from nethash.models import InputModel


class Recipe(InputModel):
    """Steps applied in this order. Hashes made with different recipes are never compared."""

    symmetrize: Symmetrize = "max"
    """Of a pair's two directions, take the one of larger magnitude, or their mean."""
    negatives: Negatives = "zero"
    """Set negative weights to zero, drop their sign, or keep them."""
    transform: Transform | None = None
    """Applied to every weight."""
    threshold: float | None = None
    """Drop edges whose weight is not above this."""
    top: float | None = Field(default=None, gt=0, le=1)
    """Keep this share of all pairs, the heaviest; ties at the cut-off are all kept."""
    binarize: bool = False
    """Give every remaining edge the weight 1."""

    @model_validator(mode="after")
    def _one_cut_off(self) -> Self:
        if self.threshold is not None and self.top is not None:
            raise ValueError("threshold and top both choose the cut-off; give only one")
        return self

    def differences(self, other: "Recipe") -> str:
        theirs = dict(other)
        return ", ".join(
            f"{step} is {value}, not {theirs[step]}"
            for step, value in self
            if value != theirs[step]
        )
