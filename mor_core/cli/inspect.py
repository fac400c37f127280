"""`mor info` and `mor plugins`."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any

import click

from mor_core.base.text import listed
from mor_core.cli.flags import input_flags, json_flag
from mor_core.cli.job import job

if TYPE_CHECKING:
    from mor_core.base.options import Plugin

SHOWN_VALUES = 8
_LABELS = {
    "dt": "sample time",
    "dof_names": "labels",
    "massless_dofs": "of those, massless",
    "natural_frequencies_hz": "lowest modes (Hz)",
    "hinf_norm": "H-infinity norm",
    "h2_norm": "H2 norm",
    "passivity": "test of passivity",
    "norm_kind": "norms are",
    "frequency_range": "range (rad/s)",
    "hankel_singular_values": "Hankel values",
    "noise_floor": "noise floor (estimated)",
    "delays": "delays (s, estimated)",
}


@click.command()
@input_flags
@json_flag
def info(source: str, read: dict[str, str], **flags: Any) -> None:
    """Size, stability, norms, passivity and suggested orders."""
    with job(**flags) as work:
        import mor_core as mor

        work.data = mor.info(work.load(source, read))
        shown = {k: v for k, v in work.data.items() if v not in (None, []) and k != "notices"}
        if not {"hinf_norm", "h2_norm"} & shown.keys():
            shown.pop("norm_kind", None)
        orders = shown.pop("suggested_orders", {})
        rows = [(_LABELS.get(k, k.replace("_", " ")), _text(v)) for k, v in shown.items()]
        for tol, pair in orders.items():
            text = f"at least {pair['least']}; {pair['enough']} is enough"
            rows.append((f"order for {100 * float(tol):g}%", text))
        work.table(rows)


@click.command()
@click.argument("name", required=False)
@json_flag
def plugins(name: str | None, as_json: bool) -> None:
    """List the methods, solvers and formats, or describe one."""
    with job(as_json) as work:
        from mor_core.base.options import unknown
        from mor_core.runtime.context import current
        from mor_core.runtime.registry import KINDS

        registry = current().registry
        found = {kind: registry.classes(kind) for kind in KINDS}
        if name is None:
            work.data = {kind: list(found[kind]) for kind in KINDS} | {
                "failures": registry.failures
            }
            for kind, classes in found.items():
                work.text += [kind.replace("_", " ").capitalize()]
                work.table((f"  {key}", plugin.summary()) for key, plugin in classes.items())
            work.text += registry.failures
            return
        plugin = next((classes[name] for classes in found.values() if name in classes), None)
        if plugin is None:
            raise unknown("plugin", name, {key for classes in found.values() for key in classes})
        work.data = {
            "name": name,
            "summary": plugin.summary(),
            "options": dict(option_rows(plugin)),
        }
        work.text += [*(inspect.getdoc(plugin) or "").splitlines(), ""]
        work.table(option_rows(plugin))


def option_rows(plugin: type[Plugin]) -> list[tuple[str, str]]:
    return [(o.name, f"{o.help} [{o.type}; default {_text(o.default)}]") for o in plugin.options()]


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return listed([_text(item) for item in value], SHOWN_VALUES) or "none"
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_text(item)}" for key, item in value.items())
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)
