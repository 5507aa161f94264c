"""The command `verify`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from spokewise.base.errors import AuditError

if TYPE_CHECKING:
    from spokewise.base.registry import Registry


def verify_command(registry: Registry) -> click.Command:
    """`verify`, whose exit status is 1 for a result that is wrong."""

    @click.command("verify")
    @click.argument("result", metavar="RESULT.json")
    def command(result: str) -> None:
        """Recompute a result from its inputs, without a solver."""
        from spokewise.run.verification import verify

        try:
            click.echo("\n".join([*verify(result, registry), "Verified."]))
        except AuditError as error:
            raise AuditError(f"{result}: not verified: {error}") from None

    return command
