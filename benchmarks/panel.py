"""CP for a panel against Type-I, with users anywhere in a 120-degree sector.

Usage: panel.py [eight | large | rank2]. Runs are kept in results/panel, and resume from there.
"""

import itertools
import sys

import numpy as np
from measure import leads_in, print_row

import sionna_cp as cp

CHANNELS = ["cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e", "uma", "umi"]
BUDGETS = [*range(4, 15), 16, 18, 20, 25, 27, 30]
OTHERS = ["psk:m=2", "cp:k=2", "refined:k=2", "psk:m=4", "cp:k=4", "egt"]


def run(channel, schemes, sector_deg=120, study="gain", **options):
    scenario = cp.Scenario(
        study=study, channel=channel, sector_deg=sector_deg, schemes=schemes, **options
    )
    return cp.run(scenario, "results/panel/{id}")


def print_gains(results, corner="Scheme"):
    """Type-I's gain, and the others' less that, with a column for each result."""
    rows, leads = [r.rows() for r in results], [leads_in(r) for r in results]
    print_row(
        corner, "type1", rows[0][0]["feedback_bits"], *(f"{r[0]['gain_db']:.2f}" for r in rows)
    )
    for row, *cells in zip(rows[0][1:], *leads, strict=True):
        margin = f"{max(c['high'] - c['value'] for c in cells):.3f}"
        print_row(
            "", row["scheme"], row["feedback_bits"], *(f"{c['value']:+.3f}" for c in cells), margin
        )


def eight():
    schemes = ["type1", *(f"cp:bits={bits}" for bits in BUDGETS), *OTHERS]
    results = [run(channel, schemes) for channel in CHANNELS] + [run("cdl-d", schemes, 0)]
    print_row("Panel", "Scheme", "Bits", *CHANNELS, "cdl-d, fixed", "Widest interval")
    print_gains(results, "(4,1)")
    gains = [[row["gain_db"] for row in r.rows()[1 : 1 + len(BUDGETS)]] for r in results[:-1]]
    fall = max(a - b for each in gains for a, b in itertools.pairwise(each))
    print(f"The largest fall from one budget to the next: {fall:.3f} dB")


def large():
    for n1, n2 in [(4, 2), (8, 2), (4, 4), (16, 1)]:
        schemes = ["type1", f"cp:bits={cp.Type1Codebook(n1, n2).num_bits}", "cp:bits=13", "egt"]
        options = {"ports": 2 * n1 * n2, "panel_rows": n2, "slots": 2048}
        print_gains([run(channel, schemes, **options) for channel in CHANNELS], f"({n1},{n2})")


def rank2():
    """Each stream sends its own CP codeword. A table shows what one for both would give."""
    single = cp.CPCodebook.for_panel(4, bits=7)
    words = np.asarray(single.codewords(np.arange(single.size)[:, None]))
    paired = cp.TableCodebook(np.concatenate([words, words * np.repeat([1, -1], 4)[:, None]], -1))
    schemes = ["type1", "cp:bits=4", "cp:bits=6", "cp:bits=7", paired]
    for channel in ("cdl-b", "cdl-d", "uma"):
        snrs = np.arange(2, 14.1, 1.0)
        result = run(channel, schemes, study="compare", streams=2, snr_db=snrs, slots=1024)
        print(result.summary(), flush=True)


for part in sys.argv[1:] or ("eight", "large", "rank2"):
    {"eight": eight, "large": large, "rank2": rank2}[part]()
