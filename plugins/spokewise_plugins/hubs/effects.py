"""What a feature can do to a hub problem. Models and tuned plugins declare which of these they support."""

from enum import StrEnum


class Effect(StrEnum):
    """Each value is how a refusal names the effect."""

    SURCHARGES = "surcharges on legs"
    REMOVED_LINKS = "links between hubs that may not be used"
    REMOVED_ACCESS = "legs to or from hubs that may not be used"
    FAILED_HUBS = "hubs that fail"
    NON_STOP = "non-stop routes"
    UNSERVED = "unserved flow"
    PROMISES = "limits on a route's time"
    COUPLING_ROWS = "rows that couple pairs"
    FLOW_BUDGET = "a budget on the flow"
    OUTPUTS = "further outputs"
    WORST_TIME = "the worst time as an objective"
    DESIGN = "further design variables, rows or costs"
