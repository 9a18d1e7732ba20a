"""What ``mmimo simulate`` prints."""

from typing import Any

from mmimo.link.patterns import DIRECTIONS
from mmimo.plan import PilotPlan
from mmimo.studies.link import Ofdm, describe_ofdm
from mmimo.studies.output import print_table

# The other estimators' error variance rests on what they have learned or assumed.
CLOSED_FORMS = ("lmmse", "conventional", "ls")


def print_report(plan: PilotPlan, ofdm: Ofdm | None, result: dict[str, Any]) -> None:
    print(
        "{antennas} antennas, {users} users, {pilots} pilot symbol{} ({method}{}), estimator "
        "{estimator}, {frames_counted} frames".format(
            "s" * (plan.n_pilots > 1), ", hopping" * plan.hopping, **result
        )
    )
    print(f"{describe_ofdm(ofdm)}\n" if ofdm else "")
    directions = [name for name in DIRECTIONS if name in result]
    columns = {f"{name} BER": result[name]["bit_error_rates"] for name in directions}
    if packets := result.get("packets"):
        columns |= {"packet errors": packets["packet_error_rates"], "goodput": packets["goodputs"]}
    rows = [
        [
            plan.names[user] if plan.names else str(user),
            f"{plan.gains[user]:.3g}",
            *(f"{x[user]:.4f}" for x in (result["nmse"], result["nmse_theory"], *columns.values())),
        ]
        for user in map(int, plan.active.nonzero()[0])
    ]
    source = "theory" if result["estimator"] in CLOSED_FORMS and not plan.wideband else "reported"
    print_table(["user", "gain", "error", source, *columns], rows)
    print(
        "\nWSMSE measured {wsmse:.4f} +- {standard_error:.4f}, {} {wsmse_theory:.4f}; "
        "the bound for one frame of pilots{} is {bound:.4f}".format(
            source, ", with the plan's delay profiles," * plan.wideband, **result
        )
    )
    if packets:
        speed = packets["goodput_bits_per_second"]
        print(
            "uplink: {delivered} of {sent} packets arrived, a packet error rate of "
            "{packet_error_rate:.4f}; goodput {goodput:.2f} bit/s/Hz".format(**packets)
            + ("" if speed is None else f", or {speed / 1e6:.4g} Mbit/s")
        )
    for name in directions:
        print(
            "{}: bit error rate {bit_error_rate:.4f}, {spectral_efficiency:.2f} bit/s/Hz over the "
            "whole frame, of which its data fills {share:.0%}".format(name, **result[name])
        )
