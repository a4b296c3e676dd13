"""pinchloop trial"""

import json
import logging
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pinchloop.commands import common
from pinchloop.commands.common import figure
from pinchloop.commands.playing import progress
from pinchloop.controller.daemon.signals import on_ending
from pinchloop.controller.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from pinchloop.controller.net.client import Client
    from pinchloop.experiments.trial import Trial

log = logging.getLogger(__name__)


def trial(
    policy: Annotated[
        list[str],
        typer.Option("--policy", metavar="A,B", help="Built-in policies, or those that the daemon's rig file lists."),
    ],
    rig_argument: common.RigArgument = None,
    rig_option: common.RigOption = None,
    settings: common.SetOption = None,
    block_s: Annotated[float, typer.Option(metavar="S", help="How long a policy runs at a time.")] = 10.0,
    rounds: Annotated[int, typer.Option(metavar="N", min=1, help="How many blocks each policy gets.")] = 10,
    settle_s: Annotated[
        float | None, typer.Option(metavar="S", help="The start of a block that is left out.  [default: a quarter]")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Fixes the order of the blocks.  [default: a new one]")
    ] = None,
    as_json: common.JsonOption = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the blocks, as .png, .svg or .pdf.")] = None,
    force: common.ForceOption = False,
) -> None:
    """Alternate policies on the running daemon, and compare the results that the lab sends meanwhile."""
    import secrets

    from pinchloop.controller.net.client import Client
    from pinchloop.experiments.trial import Trial

    common.check_picture(plot)
    common.check_output(plot, force)
    names = common.policy_names(policy)
    seed = secrets.randbelow(10**6) if seed is None else seed
    plan = Trial(names, block_s, block_s / 4 if settle_s is None else settle_s, rounds, seed)
    with Client(common.load_rig(common.one_rig(rig_argument, rig_option), settings)) as client:
        log.info("%d blocks of %g s, in the order of --seed %d.", rounds * len(names), block_s, seed)
        status = _conduct(plan, client, names, rounds)
    summary: dict[str, Any] = {**plan.summary(), "complete": not status}
    if as_json:
        print(json.dumps(summary))
    elif any(summary["policies"].values()):
        _show(summary)
    if plot and any(summary["policies"].values()):
        from pinchloop.experiments.plots import draw_trial

        draw_trial(summary, plot)
    raise typer.Exit(_review(plan) or status if plan.blocks else status)


def _conduct(plan: "Trial", client: "Client", names: list[str], rounds: int) -> int:
    """The exit status: 0 if every block was run."""
    from pinchloop.controller.config.control import BUILT_IN_POLICIES
    from pinchloop.experiments.trial import Disturbed, check_free

    before = client.command("status")
    try:
        check_free(before)
    except Disturbed as reason:
        raise InputError(str(reason)) from None
    try:
        on_ending(_interrupt)
        for name in names:
            if name not in BUILT_IN_POLICIES:  # only the daemon knows its list, and a slip should cost no block
                client.set_policy(name)
        with progress("trial", rounds * len(names)) as done:
            plan.run(client, done)
    except KeyboardInterrupt:
        log.warning("The trial was interrupted. Finished blocks: %d.", len(plan.blocks))
        return 130
    except (Disturbed, TimeoutError, InputError) as reason:
        if isinstance(reason, InputError) and not plan.blocks:
            raise
        log.error("%s The trial ended early. Finished blocks: %d.", reason, len(plan.blocks))
        return 1
    finally:
        on_ending(signal.SIG_IGN)
        _put_back(client, before["policy"])
    return 0


def _interrupt(*_: object) -> None:
    on_ending(signal.SIG_IGN)  # a second Ctrl-C must not keep the policy from being put back
    raise KeyboardInterrupt


def _put_back(client: "Client", name: str) -> None:
    try:
        client.set_policy(name)
    except (TimeoutError, InputError) as error:
        log.error('The policy "%s" could not be put back. %s', printable(name), error)


def _review(plan: "Trial") -> int:
    """Say what casts doubt on the figures. The exit status is 1 if there are none."""
    troubled: dict[str, list[str]] = {}
    for block in plan.blocks:
        if block.problems:
            troubled.setdefault(block.policy, []).append(block.problems[0])
    for name, problems in troubled.items():
        first = printable(problems[0], 1000)
        log.warning("The daemon had problems in %d of the blocks of %s. The first: %s", len(problems), name, first)
    empty = sum(not block.values for block in plan.blocks)
    if empty == len(plan.blocks):
        log.error(
            'No results came, so nothing was measured. Have the lab send {"type": "result", "values": {"mse": …}} '
            "several times a block. The emulator does, with result_hz under [emulator]."
        )
        return 1
    if empty:
        log.warning("No results came in %d of the %d blocks. Those are left out.", empty, len(plan.blocks))
    return 0


def _show(summary: dict[str, Any]) -> None:
    from rich.table import Column, Table

    rows = summary["policies"] | summary["differences"]
    for index, name in enumerate(dict.fromkeys(name for values in rows.values() for name in values)):
        numbers = (Column(heading, justify="right") for heading in ("mean", "95% interval", "blocks"))
        table = Table(Column(f"measured {printable(name)}", overflow="fold"), *numbers, "", box=None)
        for label in (label for label in rows if name in rows[label]):
            mean, low, high, blocks = rows[label][name].values()
            span, verdict = "none", ""
            if low is not None:
                span = f"{figure(low)} to {figure(high)}"
                if label in summary["differences"]:
                    verdict = "lower" if high < 0 else "higher" if low > 0 else "unclear"
            table.add_row(printable(label, 200), figure(mean), span, str(blocks), verdict)
        if index:
            common.out.print()
        common.out.print(table)
