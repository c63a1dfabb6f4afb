"""How plots name the columns of a result, and the options that are swept."""

from typing import Any

from sionna_cp.scenarios.scenario import OPTIONS

#: The name of each usual figure, by its measure.
FIGURES = {
    "gain_db": "gain",
    "sum_rate": "sum-rate",
    "ber": "ber",
    "bler": "bler",
    "throughput_mbps": "throughput",
    "worst_throughput_mbps": "worst-throughput",
    "mean_streams": "rank",
    "mean_layers": "layers",
    "mean_served": "served",
    "mean_transmissions": "transmissions",
}
#: Each quantity in words, with its unit. Any other is shown by the name of its column.
_QUANTITIES = {
    "gain_db": ("Beamforming gain", "dB"),
    "sgcs": ("SGCS", ""),
    "sum_rate": ("Sum rate", "bit/s/Hz"),
    "worst_rate": ("5th-percentile user rate", "bit/s/Hz"),
    "ber": ("Bit error rate", ""),
    "bler": ("Block error rate", ""),
    "first_bler": ("Block error rate of first transmissions", ""),
    "throughput_mbps": ("Throughput", "Mbit/s"),
    "user_throughput_mbps": ("Mean user throughput", "Mbit/s"),
    "worst_throughput_mbps": ("5th-percentile user throughput", "Mbit/s"),
    "worst_served_throughput_mbps": ("5th percentile of served users", "Mbit/s"),
    "mean_layers": ("Mean number of layers", ""),
    "mean_streams": ("Mean number of streams", ""),
    "mean_served": ("Mean number of users served", ""),
    "mean_transmissions": ("Mean transmissions per block", ""),
    "peak_to_mean_db": ("Peak-to-mean port power", "dB"),
    "bits": ("Data bits sent", ""),
    "feedback_bits": ("Feedback bits per report", ""),
    "mean_feedback_bits": ("Feedback bits per report", ""),
    "snr_db": ("SNR", "dB"),
    "ebno_db": ("Eb/N0", "dB"),
    "csi_snr_db": ("CSI-RS SNR", "dB"),
    "csi_prediction": ("CSI prediction", ""),
    "csi_rs_period": ("CSI-RS period", "slots"),
    "csi_rs_history": ("CSI-RS history", ""),
    "csi_rs_density": ("CSI-RS density", ""),
    "speed_kmh": ("Speed", "km/h"),
    "feedback_delay": ("Feedback delay", "slots"),
    "feedback_ber": ("Feedback bit error rate", ""),
    "report_period": ("Report period", "slots"),
    "delay_spread_ns": ("Delay spread", "ns"),
    "carrier_ghz": ("Carrier frequency", "GHz"),
    "k_factor_db": ("K-factor", "dB"),
    "sector_deg": ("Sector width", "degrees"),
    "subband_rbs": ("Subband size", "RB"),
    "resource_blocks": ("Bandwidth", "RB"),
    "rx": ("Receive antennas", ""),
    "mcs": ("MCS", ""),
}


def _quantity(name: str) -> tuple[str, str]:
    return _QUANTITIES.get(name, (name.replace("_", " ").capitalize(), ""))


def axis_label(name: str) -> str:
    """Return the label of an axis, such as "Speed (km/h)"."""
    words, unit = _quantity(name)
    return f"{words} ({unit})" if unit else words


def value_text(name: str, value: Any) -> str:
    """Return a value as a tick or a heading shows it."""
    if value is None:
        return OPTIONS[name].unset if name in OPTIONS and name != "snr_db" else "none"
    return f"{value:g}" if isinstance(value, float) else str(value)


def setting_text(name: str, value: Any) -> str:
    """Return a value as a legend shows it, such as "Speed 30 km/h"."""
    if name == "csi_prediction":
        return "Held CSI" if value == "none" else "Predicted CSI"
    words, unit = _quantity(name)
    unit = "slot" if (value, unit) == (1, "slots") else unit
    return f"{words} {value_text(name, value)} {unit if value is not None else ''}".strip()
