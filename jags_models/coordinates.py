"""The nodes that JAGS samples, and how a model's coordinates follow from them.

JAGS updates one node at a time, so it crawls along any ridge of the posterior. Each coordinate is
therefore a flat node of its own plus moves that it shares with others, and one update of a move
slides them all along a ridge:

    value = centre + stretch * (own + swells + slope . move)

The priors and the data bear on the values alone. So whatever the moves are, the values keep their
distribution; this is known as parameter expansion. The moves' own priors are nearly flat: a firmer
one would pull on the values, and change so slowly that no diagnostic would see it.

The stretch is a product of powers of the sds that set the size of the path's wiggles. It lets such
an sd and the wiggles change together, where otherwise each would hold the other in place.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from jags_models.text import Block, Coordinate, section

#: The nodes that only speed the chains. A vector's swells are named after it, as in "x.swell".
MOVES = ("level", "move", "swell")

_SWELL_YEARS = 5

_SWELL_SHAPES = f"""
    # A swell is a triangle over the years, and each year lies between the crests of two.
    for (t in 1:(N + 1)) {{
      crest[t] <- trunc((t - 1) / {_SWELL_YEARS}) + 1
      swell.share[t, 1] <- crest[t] - (t - 1) / {_SWELL_YEARS}
      swell.share[t, 2] <- 1 - swell.share[t, 1]
    }}
"""

_PLAIN_MOVE = """
    # The nodes that are sampled. Those named "own" are flat, and get their priors further down,
    # where observing 0 ~ dnorm(x - mean, precision) makes x normal. The level and the swells move
    # many at once, which speeds the chains and leaves the posterior as it is.
    level ~ dnorm(0, 1e-8)
"""

_TUNED_MOVES = """
    for (j in 1:n.moves) {
      move[j] ~ dnorm(0, 1e-8)
    }
"""

_STRETCH = """
    # So many successes in as many trials multiply the density by the Jacobian, stretch^n.stretched.
    stretch <- exp(inprod(stretch.power, c({variances}) - stretch.from) / 2)
    successes ~ dbin(stretch / 1e20, n.stretched)
"""


@dataclass(frozen=True)
class StateSpaceModel:
    """A model's blocks, from which its text follows with plain moves or with tuned ones."""

    blocks: Sequence[Block]

    @property
    def coordinates(self) -> list[Coordinate]:
        return [coordinate for block in self.blocks for coordinate in block.coordinates]

    def text(self, *, tuned: bool = False, stretching: Sequence[str] = ()) -> str:
        """The plain text runs on ``jagsdata``. The tuned one also needs centres and slopes.

        ``stretching`` names the log variances that the stretch follows, such as "log.tau2[1]".
        """
        stretched = bool(stretching)
        sampled = [
            _TUNED_MOVES if tuned else _PLAIN_MOVE,
            _STRETCH.format(variances=", ".join(stretching)) if stretched else "",
            "\n".join(line for x in self.coordinates for line in _nodes(x, tuned, stretched)),
        ]
        data = section("data", [_SWELL_SHAPES, *(block.data for block in self.blocks)])
        return data + section("model", [*sampled, *(block.model for block in self.blocks)])


def _nodes(x: Coordinate, tuned: bool, stretched: bool) -> list[str]:
    at = "[i]" if x.over else ""
    bounds = "-1e6, 1e6" if x.start == "0" else f"{x.start} - 1e6, {x.start} + 1e6"
    own = [f"{x.name}.own{at} ~ dunif({bounds})", f"{x.name}{at} <- {_value(x, tuned, stretched)}"]
    swells = (
        _loop("1:(crest[N + 1] + 1)", [f"{x.name}.swell[i] ~ dnorm(0, 1e-8)"]) if x.swells else []
    )
    return swells + (_loop(x.over, own) if x.over else own)


def _value(x: Coordinate, tuned: bool, stretched: bool) -> str:
    name, at = x.name, "[i]" if x.over else ""
    terms = f"{name}.own{at}"
    if x.swells:
        terms += f" + inprod(swell.share[i, ], {name}.swell[crest[i]:(crest[i] + 1)])"
    if not tuned or x.role in ("local", "variance"):
        return f"{terms} {x.level}".strip()
    terms += f" + inprod({name}.slope{'[i, ]' if at else ''}, move)"
    return f"{name}.centre{at} + " + (f"stretch * ({terms})" if stretched else terms)


def _loop(over: str, lines: list[str]) -> list[str]:
    return [f"for (i in {over}) {{", *(f"  {line}" for line in lines), "}"]
