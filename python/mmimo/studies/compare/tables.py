"""What ``mmimo compare`` prints. ``results`` holds the rows of each channel."""

from typing import Any

from mmimo.studies.output import print_table

Results = dict[str, list[dict[str, Any]]]


def print_comparison(results: Results, short: int, long: int) -> None:
    titles = ["channel", "estimator", "error", "reported", "BER %", "bit/s/Hz", "ms"]
    titles += [f"error {long}", f"BER % {long}", f"bit/s/Hz {long}", f"{short} pays below"]
    print_table(titles, [[name, *_cells(row)] for name in results for row in results[name]], 2)


def print_net_rates(results: Results) -> None:
    """One line for each number of pilot symbols, in the frame length at which it carries most."""
    lines = []
    for name, rows in results.items():
        for (estimator, n_pilots), own in by_scheme(rows).items():
            best = max(own, key=lambda row: row["spectral_efficiency"])
            lines.append([name, estimator, str(n_pilots), str(best["symbols"])])
            lines[-1] += [f"{best[key]:.4f}" for key in ("wsmse", "wsmse_reported")]
            lines[-1] += _link_cells(best)
    titles = ["channel", "estimator", "pilot symbols", "frame", "error", "reported", "BER %"]
    print_table([*titles, "bit/s/Hz"], lines, 2)


def by_scheme(rows: list[dict[str, Any]]) -> dict[tuple[str, int], list[dict[str, Any]]]:
    groups: dict[tuple[str, int], list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault((row["estimator"], row["pilots"]), []).append(row)
    return groups


def _cells(row: dict[str, Any]) -> list[str]:
    short, long, limit = row["short"], row["orthogonal"], row["pays_below"]
    milliseconds = 1000 * short["cpu_seconds"]
    return [
        row["estimator"],
        *(f"{short[key]:.3f}" for key in ("wsmse", "wsmse_reported")),
        *_link_cells(short),
        f"{float(f'{milliseconds:.2g}'):g}",
        f"{long['wsmse']:.3f}",
        *_link_cells(long),
        f"{limit:.0f} symbols" if limit < 1e5 else "any length",
    ]


def _link_cells(result: dict[str, float]) -> list[str]:
    return [f"{100 * result['bit_error_rate']:.1f}", f"{result['spectral_efficiency']:.1f}"]
