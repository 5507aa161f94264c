"""The command `verify`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from spokewise.base.errors import AuditError, Stopped
from spokewise.cli.recipes import time_limit_option, workers_option

if TYPE_CHECKING:
    from spokewise.base.registry import Registry


def verify_command(registry: Registry) -> click.Command:
    """`verify`, whose exit status is 1 for a result that is wrong."""

    @click.command("verify")
    @click.argument("result", metavar="RESULT.json")
    @click.option("--prove", is_flag=True, help="Also prove the bound or the front again, by another method.")
    @time_limit_option
    @workers_option
    def command(result: str, **options: Any) -> None:
        """Recompute a result from its inputs, and say what was not checked."""
        from spokewise.run.verification import verify

        try:
            click.echo("\n".join([*verify(result, registry, **options), "Verified."]))
        except (AuditError, Stopped) as error:
            raise AuditError(f"{result}: not verified: {error}") from None

    return command
