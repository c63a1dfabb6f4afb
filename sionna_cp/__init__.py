"""Limited-feedback precoding for Sionna, with character-polynomial (CP) codebooks and those of 5G.

A receiver searches a codebook for the best precoder, and reports its precoding matrix indicator
(PMI) in a few bits. This package has the codebooks, Keras layers for both ends of that feedback
link, and simulations that compare them. Where to start depends on what you want to do:

Add limited feedback to your own Sionna model
    :class:`LimitedFeedbackPrecoder` takes the place of Sionna's ``RZFPrecoder``. Its four steps
    are also separate layers: :class:`CodebookSearch`, :class:`FeedbackQuantizer`,
    :class:`FeedbackDequantizer` and :class:`CodebookPrecoder`.
Choose a codebook
    Start with :meth:`CPCodebook.for_panel` for a wideband report, or :class:`SumCodebook` for many
    subbands. 5G's are :class:`Type1Codebook`, :class:`Type2Codebook`, :class:`EType2Codebook` and
    :class:`DopplerCodebook`. :func:`best_codeword` searches a codebook on plain channel matrices.
    For moving users, :class:`CSIPredictor` predicts the channel that is searched.
Compare schemes in gain, error rate or throughput
    Describe the simulation in a :class:`Scenario`, and pass it to :func:`run`, which returns a
    :class:`Result`. :func:`sweep` repeats it over the values of any options. The command line does
    the same, as ``sionna-cp --help`` explains.
Bring or train your own scheme
    :class:`TableCodebook` takes a list of codewords, and :class:`FeedbackCodec` takes an encoder
    and a decoder. :func:`sample_channels` draws channels to train them on.

Call ``help`` on any of these names for its arguments and an example. In the manual, the primer
explains the terms, and the guide builds a model step by step. Importing this package does not load
TensorFlow, because the layers and the simulations are loaded on first use.

Examples
--------
Build a 6-bit codebook for a panel of 4 columns and 2 polarisations, and find the best codeword for
a channel from its 8 ports to one receive antenna:

>>> import numpy as np
>>> import sionna_cp as cp
>>> codebook = cp.CPCodebook.for_panel(4, bits=6)
>>> best = cp.best_codeword(codebook, np.ones((1, 8), np.complex64))
>>> codebook.num_bits, round(float(best.gain), 2)
(6, 8.0)
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

import wrapt

from sionna_cp.channels.flat import FlatChannel
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.blocks import BlockCPCodebook
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.dft import DFTCodebook
from sionna_cp.codebooks.grassmannian import GrassmannianCodebook
from sionna_cp.codebooks.kerdock import KerdockCodebook
from sionna_cp.codebooks.near_field.chirp import ChirpCodebook
from sionna_cp.codebooks.near_field.polar import PolarCodebook
from sionna_cp.codebooks.nr.doppler import DopplerCodebook
from sionna_cp.codebooks.nr.etype2 import EType2Codebook
from sionna_cp.codebooks.nr.type1 import Type1Codebook
from sionna_cp.codebooks.nr.type2 import Type2Codebook
from sionna_cp.codebooks.packing import welch_bound
from sionna_cp.codebooks.psk import PSKCodebook
from sionna_cp.codebooks.refined import RefinedCodebook
from sionna_cp.codebooks.rotated import RotatedCodebook
from sionna_cp.codebooks.sums.codebook import SumCodebook
from sionna_cp.codebooks.table import TableCodebook
from sionna_cp.codebooks.theory.bounds import (
    covering_radius,
    covering_radius_bounds,
    distortion_bound,
    quantization_error_bound,
)
from sionna_cp.codebooks.theory.budget import match_bits
from sionna_cp.codebooks.theory.geometry import chordal_distance, coherence, storage_bits
from sionna_cp.codebooks.tracking import TrackingCodebook
from sionna_cp.codebooks.trellis.cp import TrellisCPCodebook
from sionna_cp.codebooks.trellis.ntcq import NTCQCodebook
from sionna_cp.environment import require_sionna, suggest_backend
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.scenario_file import load_scenario, load_sweep
from sionna_cp.search.best import best_codeword
from sionna_cp.search.limits import egt_gain, iterative_egt_gain, mrt_gain
from sionna_cp.search.measures import normalized_distortion, quantization_error
from sionna_cp.search.searcher import SearchLimitError, SearchResult
from sionna_cp.studies.progress import Progress
from sionna_cp.version import __version__

if TYPE_CHECKING:
    from sionna_cp.layers.feedback import FeedbackDequantizer, FeedbackQuantizer
    from sionna_cp.layers.limited_feedback import CPPrecoder, LimitedFeedbackPrecoder
    from sionna_cp.layers.precoder import CodebookPrecoder
    from sionna_cp.layers.predictor import CSIPredictor
    from sionna_cp.layers.search import CodebookSearch
    from sionna_cp.link.link import Link as Link
    from sionna_cp.results.conformance import ConformanceResult
    from sionna_cp.results.loading import load_result
    from sionna_cp.results.paper.result import PaperResult
    from sionna_cp.results.result import Result
    from sionna_cp.results.sweep import SweepResult
    from sionna_cp.studies.conformance import run_conformance
    from sionna_cp.studies.paper import reproduce_paper
    from sionna_cp.studies.run import run
    from sionna_cp.studies.sweep import sweep
    from sionna_cp.studies.training import sample_channels

_LAYERS = {
    "CPPrecoder": "layers.limited_feedback",
    "CSIPredictor": "layers.predictor",
    "CodebookPrecoder": "layers.precoder",
    "CodebookSearch": "layers.search",
    "FeedbackDequantizer": "layers.feedback",
    "FeedbackQuantizer": "layers.feedback",
    "LimitedFeedbackPrecoder": "layers.limited_feedback",
}
_LAZY = {
    **_LAYERS,
    "ConformanceResult": "results.conformance",
    "Link": "link.link",
    "PaperResult": "results.paper.result",
    "Result": "results.result",
    "SweepResult": "results.sweep",
    "load_result": "results.loading",
    "reproduce_paper": "studies.paper",
    "run": "studies.run",
    "run_conformance": "studies.conformance",
    "sample_channels": "studies.training",
    "sweep": "studies.sweep",
}

# `Link` needs more packages than the layers do, so listing it could break `import *`.
__all__ = [
    "BlockCPCodebook",
    "CPCodebook",
    "CPPrecoder",
    "CSIPredictor",
    "ChirpCodebook",
    "Codebook",
    "CodebookPrecoder",
    "CodebookSearch",
    "ConformanceResult",
    "DFTCodebook",
    "DopplerCodebook",
    "EType2Codebook",
    "FeedbackCodec",
    "FeedbackDequantizer",
    "FeedbackQuantizer",
    "FlatChannel",
    "GrassmannianCodebook",
    "KerdockCodebook",
    "LimitedFeedbackPrecoder",
    "NTCQCodebook",
    "PSKCodebook",
    "PaperResult",
    "PolarCodebook",
    "Progress",
    "RefinedCodebook",
    "Result",
    "RotatedCodebook",
    "Scenario",
    "SearchLimitError",
    "SearchResult",
    "SumCodebook",
    "SweepResult",
    "TableCodebook",
    "TrackingCodebook",
    "TrellisCPCodebook",
    "Type1Codebook",
    "Type2Codebook",
    "__version__",
    "best_codeword",
    "chordal_distance",
    "coherence",
    "covering_radius",
    "covering_radius_bounds",
    "distortion_bound",
    "egt_gain",
    "iterative_egt_gain",
    "load_result",
    "load_scenario",
    "load_sweep",
    "match_bits",
    "mrt_gain",
    "normalized_distortion",
    "quantization_error",
    "quantization_error_bound",
    "reproduce_paper",
    "run",
    "run_conformance",
    "sample_channels",
    "storage_bits",
    "sweep",
    "welch_bound",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "Link":
        require_sionna()
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *_LAZY})


def _register_layers(keras: Any) -> None:
    """Let `keras.models.load_model` find the layers before anything has imported them."""
    for name in _LAYERS:
        load = staticmethod(lambda config, name=name: __getattr__(name).from_config(config))
        placeholder = type(name, (), {"from_config": load})
        keras.saving.get_custom_objects().setdefault(f"{__name__}>{name}", placeholder)


wrapt.register_post_import_hook(_register_layers, "keras")
if suggest_backend():
    # Unset the variable once Keras has read it, so that child processes can choose their own
    # backend.
    wrapt.register_post_import_hook(lambda _: os.environ.pop("KERAS_BACKEND", None), "keras")
