"""Draws of a model's quantities, which JABBA, after JAGS, calls nodes."""

from collections.abc import Callable, Iterator, Mapping

from pyjabba.arrays import Array, Nodes
from pyjabba.errors import MissingResultError

#: Computes one derived node from the draws of others.
Rule = Callable[[Nodes], Array]
#: The nodes that an engine draws, each with the shape of one draw.
Shapes = dict[str, tuple[int, ...]]

#: The parameters that only the options beyond JABBA v2 have.
OPTIONAL_NODES = ("r_past", "rho", "creep", "walk_sd")


class DerivedNodes(Mapping[str, Array]):
    """Some given nodes, and those that rules derive from them when first asked for.

    Asking for one that can be neither found nor derived raises ``MissingResultError``.
    """

    def __init__(self, given: Nodes, rules: Mapping[str, Rule]) -> None:
        self._nodes, self._rules = dict(given), dict(rules)

    def __getitem__(self, name: str) -> Array:
        if name not in self._nodes:
            if name not in self._rules:
                raise MissingResultError(
                    f"This fit holds no draws of {name!r}. If R made it, save it with "
                    "save.all = TRUE, or fit its input again with fit_jabba(fit.input)."
                )
            self._nodes[name] = self._rules[name](self)
        return self._nodes[name]

    def __contains__(self, name: object) -> bool:
        return name in self._nodes or name in self._rules

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._nodes.keys() | self._rules.keys()))

    def __len__(self) -> int:
        return len(self._nodes.keys() | self._rules.keys())

    def get(self, name: str, default: Array | None = None) -> Array | None:  # type: ignore[override]
        """The node, or ``default`` where it cannot be supplied."""
        try:
            return self[name]
        except MissingResultError:
            return default


def node_labels(node: str, count: int) -> list[str]:
    """R's labels for the elements of a node: "q" for a single one, else "q.1", "q.2", ..."""
    return [node] if count == 1 else [f"{node}.{i + 1}" for i in range(count)]
