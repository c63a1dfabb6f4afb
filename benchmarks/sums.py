"""Sums of CP codewords against Type-I and eType-II, at no more than their mean bits.

Usage: sums.py [PART ...], with the parts named at the end. The band has 52 resource blocks in 13
subbands. Runs are kept in results/sums. `street` needs the file of examples/ray_tracing.py.
"""

import functools
import itertools
import sys

import numpy as np
import scipy.optimize
from matplotlib.figure import Figure
from measure import leads_in, print_row, run_process, timed

import sionna_cp as cp
from sionna_cp.backend.randomness import seeded
from sionna_cp.channels.catalog import open_source
from sionna_cp.channels.slots import SlotDrawer
from sionna_cp.grid import Subbands
from sionna_cp.layers.layout import Layout
from sionna_cp.link.sharing import shared
from sionna_cp.schemes.feedback import Setting
from sionna_cp.studies.supply import Supply

# The constants of the sums were chosen on the draws of seed 777.
BAND = cp.Scenario(study="gain", resource_blocks=52, subband_rbs=4, seed=1)
PANELS = {8: {}, 32: {"ports": 32, "panel_rows": 2}}
RIVALS = ["type1", "etype2:combination=1", "etype2:combination=4"]
SNR_DB = 5


def draws(count, **options):
    """Return the setup, and channels with Sionna's axes."""
    source, setup = open_source(
        BAND.replace(**{"schemes": RIVALS, "batch_size": 32} | options), None
    )
    batches, supply = [], Supply(setup, source)
    drawer, draw = shared(SlotDrawer, setup.stages.channel)
    tables = drawer.tables(setup.values.motion)
    for batch in range(min(count, source.draws or count) // 32):
        with seeded(BAND.seed, batch):
            (slots,) = draw(32, supply.channels(batch) if tables is None else tables)
        batches.append(slots.actual.numpy())
    return setup, np.concatenate(batches)


def codebook_of(scheme, setup, rank):
    return scheme.feedback(Setting(setup.panel, rank, band=setup.subbands)).codebook


def search_layer(codebook, subcarriers=624, width=48, streams=None):
    layout = Layout.of_one_link(
        Subbands(subcarriers, width or subcarriers), streams or codebook.rank
    )
    return cp.CodebookSearch(codebook, **layout.get_config())


def exchange(codebook, h, streams=None):
    """Return a report's mean bits, and the Gram matrices [draws, subcarriers, streams, streams]."""
    layer, quantize = search_layer(codebook, streams=streams), cp.FeedbackQuantizer(codebook)
    pmi = layer(h, 10 ** (-SNR_DB / 10))
    received = cp.FeedbackDequantizer(codebook, 13)(quantize(pmi))
    each = np.split(received, (streams or codebook.rank) // codebook.rank, axis=-1)
    w = np.concatenate([layer.codebook.codewords(x)[:, 0] for x in each], axis=-1)
    seen = h[:, 0, :, 0, :, 0].transpose(0, 3, 1, 2) @ np.repeat(w, 48, axis=1)
    return np.mean(quantize.lengths(pmi)), seen.conj().mT @ seen / w.shape[-1]


def worth(gram, more_db=0):
    """Each draw's gain, or from two streams its rate after an LMMSE equaliser."""
    gram = gram * 10 ** ((SNR_DB + more_db) / 10)
    if gram.shape[-1] == 1:
        return gram.real.mean(axis=(1, 2, 3))
    errors = np.linalg.inv(np.eye(gram.shape[-1]) + gram).diagonal(axis1=2, axis2=3).real
    return -np.log2(errors).sum(axis=2).mean(axis=1)


def lead(ours, theirs):
    """The SNR in dB that the rival needs more for the same mean, and half its 95% interval."""
    reached = worth(ours)
    more = scipy.optimize.brentq(lambda x: (worth(theirs, x) - reached).mean(), -9, 9, xtol=1e-3)
    matched = worth(theirs, more)
    slope = (worth(theirs, more + 0.1) - matched).mean() / 0.1
    return more, 1.96 * (reached - matched).std() / np.sqrt(len(reached)) / slope


def print_leads(name, count, ranks=(1, 2), coarse=True, **options):
    setup, h = draws(count, **options)
    for rank in ranks:
        cells = []
        for scheme in setup.schemes:
            bits, theirs = exchange(codebook_of(scheme, setup, rank), h)
            # Rounding the long reports down lets channels share their compiled searches.
            budget = int(bits) - int(bits) % 16 * (coarse and bits > 128)
            ours = cp.SumCodebook(setup.panel.columns, setup.panel.rows, rank, bits=budget)
            value, margin = lead(exchange(ours, h)[1], theirs)
            cells.append(f"{value:+.3f} ± {margin:.3f} ({budget}/{bits:.0f})")
        print_row(name, setup.panel.ports, rank, *cells)


def targets():
    print_row("Channel", "Ports", "Streams", *RIVALS)
    for panel in PANELS.values():
        print_leads("uma", 1024, coarse=False, channel="uma", **panel)


def channels(ports):
    for name in ("cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e", "umi"):
        print_leads(name, 256, channel=name, sector_deg=120, **PANELS[ports])


def street():
    own = {"drop_missing": True, "normalize_draws": True}
    print_leads("street", 256, channel_file="results/ray_tracing/paths.npz", **own)


def ranks():
    print_leads("uma, 4 receive antennas", 256, (3, 4), channel="uma", rx=4)


def run(schemes, **options):
    options = {"channel": "uma", "slots": 1024} | options
    return cp.run(BAND.replace(schemes=schemes, **options), "results/sums/{id}")


def print_gains(schemes, **options):
    """Each scheme's gain over the first, its mean bits, and its SGCS."""
    result = run(schemes, **options)
    leads = [{"value": 0, "high": 0}, *leads_in(result)]
    print(options)
    for row, x in zip(result.rows(), leads, strict=True):
        gain = f"{x['value']:+.3f} ± {x['high'] - x['value']:.3f}"
        print_row(
            row["scheme"], f"{row['mean_feedback_bits'] or 0:.1f}", gain, f"{row['sgcs']:.3f}"
        )


def tracking():
    schemes = ["type1", "sum", "sum:tracking=true", RIVALS[2]]
    for panel in PANELS.values():
        print_gains(schemes, report_period=10, **panel)
    for speed in (30, 120):
        print_gains(schemes, report_period=10, speed_kmh=speed, feedback_delay=4, slots=256)


def equal_gain():
    for ports, bits in ((8, 156), (32, 169)):
        ours = ["sum:equal_gain=true", f"sum:bits={bits},equal_gain=true"]
        for rival, scheme in zip(RIVALS[::2], ours, strict=True):
            print_gains([rival, scheme], power_limit="phase", **PANELS[ports])


def share():
    for ports, budgets in ((8, (28, 34, 42, 76, 94, 112)), (32, (28, 34, 42, 76, 94, 112))):
        schemes = [*RIVALS[1:], *(f"sum:bits={bits}" for bits in budgets)]
        print_gains(schemes, slots=512, **PANELS[ports])


def losses():
    schemes = [*RIVALS, "sum", "sum:bits=58", "sum:bits=156"]
    print_gains([*schemes, "psk:m=4", "sum:bits=182"], uncalibrated=True, slots=512)
    for errors in (0.001, 0.01, 0.03):
        tracked = ["sum:tracking=true", "sum:tracking=true,restart=4"]
        print_gains([*schemes, *tracked], feedback_ber=errors, report_period=10, slots=512)


def decoded(streams):
    bits, snrs = {1: (58, (0, 1, 2, 3)), 2: (109, (6, 7.5, 9, 10.5))}[streams]
    for schemes in (["type1", "sum"], [RIVALS[1], f"sum:bits={bits}"]):
        result = run(schemes, study="compare", streams=streams, snr_db=snrs, slots=768)
        result.plot(result.scenario.out)
        print(result.summary(), flush=True)


def brute_force():
    """Codes for 4 ports and 2 subbands, on 4 subcarriers of each."""
    print_row("Streams", "Bits", "Terms", "Loss (dB)")
    h = draws(64, channel="uma", ports=4, schemes=["type1"])[1][..., :96:12]
    rows = h[:, 0, :, 0, :, 0].transpose(0, 3, 1, 2)

    def grams(rows, w):
        seen = rows @ np.repeat(w, 4, axis=1)
        return seen.conj().mT @ seen / w.shape[-1]

    for rank, bits in ((1, 12), (1, 16), (2, 14)):
        layer = search_layer(cp.SumCodebook(2, 1, rank, bits=bits), 8, 4)
        codebook = layer.codebook
        pmi = np.indices(codebook.radices).reshape(codebook.num_digits, -1).T
        words = np.asarray(codebook.codewords(pmi)).reshape(-1, 2, 4, rank)
        best = words[[worth(grams(each, words)).argmax() for each in rows]]
        found = np.asarray(codebook.codewords(layer(h, 10 ** (-SNR_DB / 10))))[:, 0]
        loss = lead(grams(rows, best), grams(rows, found))[0]
        print_row(rank, bits, codebook.num_terms, f"{loss:.3f}")


def large():
    """Draws docs/large-arrays.png. Gain and rate are given as the SNR that Type-I needs more."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    for row, (ports, bits) in zip(figure.subplots(2, 2), ((64, 11), (128, 12)), strict=True):
        setup, h = draws(256, channel="uma", ports=ports, panel_rows=4)
        sizes = setup.panel.columns, setup.panel.rows
        for rank, axes in enumerate(row, 1):
            type1 = exchange(cp.Type1Codebook(*sizes, rank), h)
            strong = [exchange(cp.EType2Codebook(*sizes, rank, c), h) for c in (1, 4)]
            sums = [cp.SumCodebook(*sizes, rank, bits=int(x)) for x, _ in (type1, *strong)]
            lines = {
                "Type-I": [type1],
                "eType-II, combinations 1 and 4": strong,
                "Sum of CP": [exchange(codebook, h) for codebook in sums],
                "Panel CP": [exchange(cp.CPCodebook.for_panel(*sizes, bits=bits), h, rank)],
            }
            for (name, points), marker in zip(lines.items(), "*Dho", strict=True):
                spent, leads = [x for x, _ in points], [lead(x, type1[1]) for _, x in points]
                axes.errorbar(spent, *np.transpose(leads), marker=marker, capsize=2, label=name)
                cells = (f"{x:+.2f} ({b:.0f})" for b, (x, _) in zip(spent, leads, strict=True))
                print_row(ports, rank, name, *cells)
            pairs = zip(lines["Sum of CP"], (type1, *strong), strict=True)
            print_row("Leads", *("{:+.3f} ± {:.3f}".format(*lead(a[1], b[1])) for a, b in pairs))
            axes.set(title=f"{ports} ports, {'one stream' if rank == 1 else 'two streams'}")
            axes.set(xlabel="Mean feedback bits", ylabel="Lead over Type-I (dB)")
            axes.grid(alpha=0.4)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig("docs/large-arrays.png", dpi=100)


def speed():
    print_row("Ports", "Streams", "Bits", "eType-II", "Its ms a report", "Sum's over that")
    for (ports, panel), rank in itertools.product(PANELS.items(), (1, 2)):
        setup, h = draws(64, channel="uma", **panel)
        type1, *rivals = (codebook_of(scheme, setup, rank) for scheme in setup.schemes)
        budgets = type1.report_bits(13), rivals[1].report_bits(13)
        for rival, bits in zip(rivals, budgets, strict=True):
            ours = cp.SumCodebook(rival.n1, rival.n2, rank, bits=bits)
            calls = [functools.partial(search_layer(x), h, 0.3) for x in (rival, ours)]
            turns = np.array([[timed(call, 1)[2] for call in calls] for _ in range(3)])
            ratios = turns[:, 1] / turns[:, 0]
            ms = f"{1e3 * turns[:, 0].min() / len(h):.1f}"
            print_row(
                ports,
                rank,
                bits,
                rival.combination,
                ms,
                f"{ratios.min():.2f} to {ratios.max():.2f}",
            )


def growth():
    print_row("Bits", "Draws", "Seconds", "Peak MB")
    for bits, count in ((58, 8), (1000, 8), (58, 2000), (58, 20000)):
        code = (
            "import numpy as np, sionna_cp as cp; h = np.random.rand(1, 2, 8) + 0j; "
            f"cp.best_codeword(cp.SumCodebook(4, bits={bits}), h.astype('F').repeat({count}, 0))"
        )
        _, seconds, peak = run_process(sys.executable, "-c", code)
        print_row(bits, count, f"{seconds:.1f}", f"{peak:.0f}")


PARTS = {
    **{f.__name__: f for f in (targets, street, ranks, tracking, equal_gain, share, losses)},
    **{f"channels{ports}": functools.partial(channels, ports) for ports in PANELS},
    **{f"decoded{streams}": functools.partial(decoded, streams) for streams in (1, 2)},
    **{f.__name__: f for f in (large, brute_force, speed, growth)},
}
for part in sys.argv[1:] or PARTS:
    PARTS[part]()
