"""Latent classes: copies of one model, which may share some of its parameters."""

from dataclasses import dataclass

import numpy as np

from .formula import Formula


@dataclass(frozen=True)
class Classes:
    count: int
    membership: Formula | None
    #: The one-class model's parameters that the classes have in common.
    shared: list[str]
    #: Like class3.price, where one class holds a shared parameter at a value of its own.
    apart: list[str]

    @property
    def labels(self) -> list[str]:
        return [f"class{number}" for number in range(1, self.count + 1)]

    @property
    def traits(self) -> list[str]:
        return ["const", *(self.membership.names if self.membership else [])]

    def names(self, own: list[str]) -> list[str]:
        """Each class's parameters, then the shared ones, then those of membership."""
        named = dict.fromkeys(name for each in self.labels for name in self._in_class(each, own))
        shared = [name for name in self.shared if name in named]
        members = [f"member{c}.{trait}" for c in range(2, self.count + 1) for trait in self.traits]
        return [name for name in named if name not in shared] + shared + members

    def places(self, own: list[str]) -> np.ndarray:
        """Classes × the one-class model's parameters: where each is among `names`."""
        place = {name: at for at, name in enumerate(self.names(own))}
        return np.array(
            [[place[name] for name in self._in_class(each, own)] for each in self.labels]
        )

    def _in_class(self, prefix: str, own: list[str]) -> list[str]:
        pairs = ((name, f"{prefix}.{name}") for name in own)
        return [
            name if name in self.shared and full not in self.apart else full for name, full in pairs
        ]
