"""The contract of a hub feature."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from spokewise import Feature

if TYPE_CHECKING:
    from spokewise import Instance, Table
    from spokewise_plugins.hubs.period import Period
    from spokewise_plugins.hubs.specification import Network


class HubFeature(Feature, ABC):
    """Removes routes, changes their costs, couples the pairs, or adds to the design. Only `apply` is required.

    Attributes:
        stage: features of a lower stage are applied first. Those of routes have 0, and those that add rows 1.
    """

    stage: ClassVar[int] = 0

    @abstractmethod
    def apply(self, network: Network) -> None:
        """Add the feature to one scenario's problem. It must add the same design variables in every scenario."""

    def prepare(self, instance: Instance) -> Instance:
        """Complete the instance, once, before any scenario is applied."""
        return instance

    def limits_flow(self, instance: Instance) -> bool:
        """Whether the flow enters a constraint, so that scenarios of it may not be averaged or put under a budget."""
        return False

    def describe(self, periods: Sequence[Period]) -> Mapping[str, Any]:
        """Add to each period's `fields` and `parts`, and return any keys for the result as a whole."""
        return {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        """Short tables for the terminal and the report, from the keys of the result."""
        return []

    def diagnose(self, network: Network) -> str | None:
        """A simple reason why this feature leaves the problem without a solution, if there is one."""
        return None
