import json

import numpy as np
import pytest
import scipy.io
from keras import ops
from oracles import all_words, gaussian
from released.surface import TwoTones

import sionna_cp as cp
from sionna_cp.scenarios.resolving import resolve

GAIN = cp.Scenario(study="gain", channel="rayleigh", ports=4, slots=64, batch_size=64)


def codebook_of(text, **options):
    setup = resolve(cp.Scenario(schemes=[text], **options))
    return setup.feedbacks[setup.schemes[0]][0].codebook


def test_bits_and_points():
    assert codebook_of("cp:bits=8", ports=16, panel_rows=2) == cp.CPCodebook.for_panel(4, 2, bits=8)
    wanted = cp.CPCodebook.for_panel(8, bits=6, polarizations=1)
    assert codebook_of("cp:bits=6", polarization="single") == wanted
    assert codebook_of("refined:k=1,bits=6").base == cp.CPCodebook.for_panel(4, bits=6)
    for points in ("1,2,7,8", "1 2 7 8", "[1, 2, 7, 8]", "1;2;7;8"):
        found = codebook_of(f"cp:k=1,points={points},q=13,label=a,b=c", ports=4)
        assert found == cp.CPCodebook(4, 1, 13, [1, 2, 7, 8])


def test_the_extensions_and_the_rivals():
    assert codebook_of("block:k=2,size=4") == cp.BlockCPCodebook(8, 2, 4)
    assert codebook_of("refined:k=1,block=4") == cp.RefinedCodebook(cp.Type1Codebook(4), 1, block=4)
    assert codebook_of("Type-II:subband-amplitudes=true") == cp.Type2Codebook(4, 1, 1, 2, 8, True)
    found = codebook_of("eType-II:combination=3,r=2", resource_blocks=24, subband_rbs=4)
    assert found == cp.EType2Codebook(4, 1, 1, 3, 2)
    found = codebook_of("tracking:bits=6,step=0.3,restart=8", report_period=5)
    assert found == cp.TrackingCodebook(4, bits=6, step=0.3, restart=8)
    with pytest.raises(ValueError, match="between 1 and report_history = 16, got 32"):
        codebook_of("tracking:bits=6,restart=32", report_period=5)
    (caution,) = resolve(cp.Scenario(ports=64, schemes=["cp:k=16", "cp:k=2"])).cautions
    assert "Try trellis:bits=98" in caution
    planar = cp.Scenario(ports=32, panel_rows=4, polarization="single")
    assert "dft:oversampling=4,rows=4" in resolve(planar).cautions[0]
    assert not resolve(planar.replace(schemes=["dft", "dft:rows=4"])).cautions


def test_a_table_and_an_object_give_the_counts_of_the_built_in_scheme(tmp_path):
    words = all_words(cp.DFTCodebook(4, 3))[..., 0]
    np.save(tmp_path / "a,b.npy", 7 * words)
    scipy.io.savemat(tmp_path / "book.mat", {"W": words[::-1], "V": words[:2]})
    (tmp_path / "s.toml").write_text(
        'schemes = ["table:file=a,b.npy", "table:file=book.mat,variable=W", "dft:oversampling=3"]'
    )
    schemes = [*cp.load_scenario(tmp_path / "s.toml").schemes, cp.CPCodebook(4, 2), "cp:k=2"]
    rows = cp.run(GAIN.replace(schemes=schemes)).rows()
    assert [row["feedback_bits"] for row in rows] == [4, 4, 4, 5, 5]
    assert [row["gain_db"] for row in rows] == pytest.approx(
        [rows[i]["gain_db"] for i in (2, 2, 2, 4, 4)]
    )


def test_a_table_that_keeps_its_power_is_chosen_from_and_sent_at_that_power(tmp_path):
    words, h = (
        np.vstack([np.eye(4) * 0.8, all_words(cp.DFTCodebook(4, 2))[..., 0]]),
        gaussian(0, 64, 4),
    )
    np.save(tmp_path / "book.npy", words)
    np.save(tmp_path / "h.npy", h)
    text = f"table:file={tmp_path / 'book.npy'}"
    schemes = [f"{text},normalize=false", cp.TableCodebook(words, normalize=False), text]
    rows = cp.run(
        cp.Scenario(study="gain", channel_file=tmp_path / "h.npy", schemes=schemes)
    ).rows()
    for row, table in zip(
        rows, [words, words, words / np.linalg.norm(words, axis=1)[:, None]], strict=True
    ):
        wanted = (np.abs(h @ table.T) ** 2).max(axis=1).mean() / np.mean(np.abs(h) ** 2)
        assert row["gain_db"] == pytest.approx(10 * np.log10(wanted), abs=1e-4)
    assert len({row["label"] for row in rows}) == 3


def test_other_codewords_under_the_same_arguments_are_searched_anew():
    class Learned(cp.Codebook):
        num_ant, radices = 4, (8,)

        def __init__(self, words):
            self.table = cp.TableCodebook(words)

        def compute(self, pmi, precision):
            return self.table.compute(pmi, precision)

        def get_config(self):
            return {}

    for words in gaussian(0, 2, 8, 4):
        own, table = cp.run(GAIN.replace(schemes=[Learned(words), cp.TableCodebook(-words)])).points
        assert own.gain == pytest.approx(table.gain)


@pytest.mark.backend("tensorflow")
def test_a_repaired_class_does_not_meet_the_broken_one():
    class WithNumPy(TwoTones):
        def compute(self, pmi, precision):
            return super().compute(np.asarray(pmi), precision)

    with pytest.raises(NotImplementedError):
        cp.run(GAIN.replace(schemes=[WithNumPy(4)]))
    assert cp.run(GAIN.replace(schemes=[TwoTones(4)])).complete


def test_errors_name_the_cause_behind_a_scheme_that_does_not_fit(tmp_path):
    np.save(tmp_path / "h.npy", gaussian(0, 12, 2, 8, 24))
    own = cp.Scenario(study="gain", channel_file=tmp_path / "h.npy")
    pairs = cp.TableCodebook(gaussian(0, 4, 8, 2))
    for scenario, message in [
        (own.replace(schemes=[cp.DFTCodebook(8)]), "got 8.*looks like channel_layout = deepmimo"),
        (own.replace(schemes=["etype2"], channel_layout="deepmimo"), "24 resource.*file gives 2"),
        (cp.Scenario(schemes=[pairs], link_adaptation=True), "tries every rank.*only rank 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            cp.run(scenario)
    with pytest.raises(ValueError, match="text, a Codebook object"):
        cp.Scenario(schemes=[TwoTones])


def test_a_stored_run_knows_a_table_by_its_content(tmp_path):
    def run(name, table, slots):
        np.save(tmp_path / name, table)
        scenario = GAIN.replace(schemes=[f"table:file={tmp_path / name}"], slots=slots)
        return cp.run(scenario, tmp_path / "out")

    run("a.npy", np.eye(4), 64)
    assert run("renamed.npy", np.eye(4), 8).points[0].slots == 64
    with pytest.raises(ValueError, match="has other codewords there"):
        run("renamed.npy", np.eye(4)[:3], 64)
    (tmp_path / "renamed.npy").unlink()
    assert "renamed.npy" in cp.load_result(tmp_path / "out").summary()


def test_a_stored_run_knows_an_object_by_its_codewords(tmp_path):
    result = cp.run(GAIN.replace(schemes=["cp:bits=4", TwoTones(4)]), tmp_path)
    stored = cp.load_result(tmp_path)
    assert stored == result and stored.rows()[1]["label"] == "TwoTones(num_ant=4)"
    record = json.loads((tmp_path / "results.json").read_text())["codebooks"]["cp:bits=4"]
    assert cp.Codebook.from_dict(record) == cp.CPCodebook.for_panel(2, bits=4)
    assert len(stored.figures()["gain"].axes[0].get_legend().get_texts()) == 2
    with pytest.raises(ValueError, match="Put yours in schemes again"):
        cp.run(stored.scenario)

    edited = TwoTones(4)
    edited.compute = lambda pmi, precision: ops.flip(TwoTones.compute(edited, pmi, precision), -2)
    with pytest.raises(ValueError, match="has other codewords there"):
        cp.run(GAIN.replace(schemes=["cp:bits=4", edited]), tmp_path)
    edited.compute = lambda pmi, precision: 2 * TwoTones.compute(edited, pmi, precision)
    with pytest.raises(ValueError, match="unit norm.*norms from 2 to 2"):  # noqa: RUF043
        cp.run(GAIN.replace(schemes=[edited]))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (gaussian(0, 4, 16), r"must hold \[codewords, 4\].*\[4, 16\]. Move its codewords"),
        (gaussian(0, 4), r"must hold \[codewords, 4\].*got shape \[4\]"),
        (gaussian(0, 0, 4), r"with 1 to 1,048,576 codewords, got shape \[0, 4\]"),
        (np.eye(6, 4), "nonzero codewords, but 2 are not, first row 4"),
        (np.full((2, 4), np.nan), "finite"),
        (gaussian(0, 5, 4, 2), "rank = 2, got 1"),
    ],
)
def test_a_bad_table_says_what_would_fit(tmp_path, table, message):
    np.save(tmp_path / "book.npy", table)
    with pytest.raises(ValueError, match=message):
        codebook_of(f"table:file={tmp_path / 'book.npy'}", ports=4)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("cp:bits=6,k=1", "either bits or those"),
        ("cp:bits=3", "between 4 and 56"),
        ("cp:k=1,points=1,2", "must have num_ant = 8 elements"),
        ("etype2", "no wideband report.*TS 38.214"),
        ("tracking:bits=6", "Set report_period"),
        ("type2:beams=5", "2, 3 or 4"),
        ("table", "needs file, as in table:file=book.npy"),
        ("table:file=missing.npy", "Cannot read the codebook file"),
        (cp.DFTCodebook(4), "num_ant must equal ports = 8, got 4"),
    ],
)
def test_a_bad_scheme_names_the_cause(scheme, message):
    with pytest.raises(ValueError, match=message):
        codebook_of(scheme)
