"""Several users: their rates and throughputs, and what a slot costs.

Usage: users.py [rates | decoded | orderings | overhead | rank1 | time].
Runs are kept in results/users.
"""

import sys
import warnings

import matplotlib.pyplot as plt
from measure import leads_in, print_row, run_process
from turns import ROOT, in_turns, ratios, server

import sionna_cp as cp

BAND = {"channel": "uma", "resource_blocks": 52, "subband_rbs": 4}
PANELS = {8: {}, 32: {"ports": 32, "panel_rows": 2}}
# Type-I's wideband bits, and the mean bits of eType-II's combinations 1 and 4.
BITS = {8: (6, 57, 156), 32: (10, 63, 169)}
TUNED = {"regularization": "best"}
OUT = "results/users/{id}"


def rates():
    columns = "Ports", "Users", "Pairing", "Scheme", "Bits", "Sum rate", "Lead"
    print_row(*columns, "Served", "Worst", "Regularisation")
    for ports, users in ((8, 4), (32, 4)):
        panel, few, many = BITS[ports]
        plain = ["type1", f"cp:bits={panel}", "sum", "etype2:combination=1", f"sum:bits={few}"]
        plain += ["etype2:combination=4", f"sum:bits={many}", "mrt"]
        scenario = cp.Scenario(
            study="gain", users=users, snr_db=[20], perfect_csi=True, slots=512 // users, seed=1,
            report_period=10, schemes=[*plain, "sum:tracking=true"], **TUNED, **BAND,
            **PANELS[ports],
        )  # fmt: skip
        for pairing in ("all", "greedy") if ports == 8 else ("greedy",):
            result = cp.run(scenario.replace(pairing=pairing), OUT)
            leads = {x["scheme"]: x for x in leads_in(result, "sum_rate")}
            for row in result.rows():
                lead = leads.get(row["scheme"])
                print_row(
                    *(ports, users, pairing, row["scheme"], round(row["mean_feedback_bits"] or 0)),
                    f"{row['sum_rate']:.1f}",
                    "{value:+.2f} ({low:+.2f} to {high:+.2f})".format(**lead) if lead else "",
                    *(f"{row[name]:.2f}" for name in ("mean_served", "worst_rate")),
                    row["regularization"],
                )


def decoded():
    schemes = ["type1", "sum", "etype2:combination=4", "sum:bits=156", "mrt"]
    options = {"users": 4, "estimator": "wiener", "snr_db": [10, 20], "slots": 128, "seed": 1}
    print(cp.run(cp.Scenario(schemes=schemes, **options, **TUNED, **BAND), OUT).summary())


def orderings():
    """More users and a higher limit on the rank must not lose, and the BLER must be on target."""
    print_row("Users", "Highest rank", "SNR", "Scheme", "Mbit/s", "BLER", "Layers", "Margin (dB)")
    scenario = cp.Scenario(
        channel="uma", resource_blocks=4, schemes=["type1", "cp:k=3", "mrt"], estimator="wiener",
        slots=512, snr_db=[0, 20], link_adaptation=True, outer_loop=True, seed=2, **TUNED,
    )  # fmt: skip
    for users, streams in ((1, 1), (1, 2), (4, 1), (4, 2)):
        for row in cp.run(scenario.replace(users=users, streams=streams), OUT).rows():
            ends = (row[f"throughput_mbps{end}"] for end in ("", "_low", "_high"))
            print_row(
                *(users, streams, row["snr_db"], row["scheme"]),
                "{:.2f} ({:.2f} to {:.2f})".format(*ends),
                f"{row['bler']:.1%}",
                f"{row.get('mean_layers', row['mean_streams']):.1f}",
                row["backoff_db"],
            )


def overhead():
    """Draw docs/overhead.png from the two example files."""
    figure, axes = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
    for ax, name in zip(axes, ("overhead", "overhead_moving"), strict=True):
        result = cp.run(cp.load_scenario(ROOT / f"examples/{name}.toml"), f"results/users/{name}")
        print(result.summary())
        result.figure("throughput_mbps", ax=ax)
        ax.set_title(f"{result.scenario.speed_kmh:g} km/h")
    figure.savefig(ROOT / "docs/overhead.png", dpi=100)


def rank1():
    """Compare eType-II and a sum of its size at the same rank, on the same slots."""
    options = {"streams": 1, "schemes": ["etype2:combination=6", "sum:bits=130"], "slots": 512}
    print(cp.run(cp.load_scenario(ROOT / "examples/overhead.toml", **options), OUT).summary())


def time():
    print_row("Work", "A slot of U users over U single slots, in each turn")
    large, gain = {**BAND, **PANELS[32]}, {"study": "gain"}
    adapted = {"link_adaptation": True, "streams": 2}
    with server(ROOT) as ask:
        for name, users, slots, options in [
            ("compare, 4 users, 8 ports, 6 blocks", 4, 1024, {"sector_deg": 120}),
            ("gain, 4 users, 8 ports, UMa", 4, 512, BAND | gain),
            ("compare, 4 users, 8 ports, UMa", 4, 256, BAND),
            ("gain, 8 users, 32 ports, UMa", 8, 256, large | gain),
            ("compare, 8 users, 32 ports, UMa", 8, 128, large),
            ("link adaptation, 4 users, 8 ports, UMa", 4, 256, BAND | adapted),
            ("link adaptation, 8 users, 32 ports, UMa", 8, 128, large | adapted),
        ]:
            one = {"schemes": ["type1"], "snr_db": [20], "slots": slots, **options}
            several = one | {"users": users, "slots": slots // users}
            alone, shared = in_turns((ask, one), (ask, several))
            print_row(name, ratios(shared, alone, 1 / users))
    code = "import sionna_cp as cp; cp.run(cp.Scenario(**{}))"
    several["schemes"] = ["type1", "etype2:combination=4", "sum:bits=169"]
    for more in ({}, {"pairing": "all", "harq": 2, "estimator": "wiener"}):
        peak = run_process(sys.executable, "-c", code.format(several | more))[2]
        print_row(f"Peak MB of the last, with {more}", peak)


warnings.simplefilter("ignore")
for part in sys.argv[1:] or ("rates", "decoded", "orderings", "overhead", "rank1", "time"):
    globals()[part]()
