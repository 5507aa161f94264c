"""Capacitated facility location as a Spokewise plugin. Each class is imported only when it is needed."""

from spokewise import hookimpl


@hookimpl
def spokewise_models() -> dict[str, str]:
    return {"facility": "spokewise_facility.model:Facility"}


@hookimpl
def spokewise_cuts() -> dict[str, str]:
    return {"site-value": "spokewise_facility.cuts:SiteValue"}
