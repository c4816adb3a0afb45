import itertools
import re

import attrs
import numpy as np
import pytest

import fieldtheory
import kwcirq
from fieldtheory.scans import measure
from fieldtheory.scans.row import point_of, seed_of


def test_a_row_holds_what_the_library_gives(ran):
    lattice = {"mass": 0.5, "spacing": 2.0, "boundary": "antiperiodic"}
    (row,) = fieldtheory.scan(3, bits=3, method="arithmetic", grid="paper", **lattice)
    field = fieldtheory.ScalarField(3, **lattice)
    vacuum = fieldtheory.prepare_vacuum(field, bits=3, method="arithmetic", grid="paper")
    assert (row.status, row.engine, row.stderr, row.bits) == ("ok", "qsim", 0, 3)
    assert row.fidelity == pytest.approx(kwcirq.fidelity(vacuum, "exact").value, abs=1e-5)
    assert row.infidelity == 1 - row.fidelity
    assert row.predicted_infidelity == vacuum.predicted_infidelity
    assert row.digitisation_error == vacuum.digitisation_error
    for name in ("qubits", "cnots", "depth", "toffolis", "rotations"):
        assert getattr(row, name) == getattr(vacuum.resources, name)


def test_every_combination_runs_once(ran):
    rows = fieldtheory.scan([3, 2, 3], bits=np.array([2]), mass=[1, 2.0], method=("dense", "auto"))
    expected = list(itertools.product([1, 2], ["dense", "auto"], [3, 2]))
    assert [(row.mass, row.requested_method, row.sites) for row in rows] == expected
    assert len(ran) == 8


def test_a_budget_picks_the_bits(ran):
    (default,) = fieldtheory.scan(3)
    loose, tight = fieldtheory.scan(3, infidelity=[1e-2, 1e-6])
    assert default == loose
    assert loose.requested_bits is None and loose.bits < tight.bits
    assert all(row.infidelity + row.digitisation_error <= row.budget for row in (loose, tight))


def test_a_result_depends_on_its_own_inputs_alone(ran):
    options = {"bits": 3, "method": "arithmetic"}
    small, large = fieldtheory.scan([2, 12], **options)
    assert (small.engine, large.engine) == ("qsim", "sampled") and large.stderr > 0
    assert fieldtheory.scan(np.int64(12), mass=1, **options) == [large]
    assert fieldtheory.scan(12, seed=1, **options)[0].fidelity != large.fidelity
    assert seed_of(point_of(large)) == 7373336854524199334  # in every process and release


def test_points_that_cannot_be_done_are_skipped_for_good(ran, tmp_path):
    out = tmp_path / "scan.csv"
    done, large = fieldtheory.scan([2, 20], bits=2, engine="qsim", out=out)
    (refused,) = fieldtheory.scan(3, bits=2, infidelity=1e-9, method="arithmetic", out=out)
    assert [row.status for row in (done, large, refused)] == ["ok", "skipped", "skipped"]
    assert "too large" in large.reason and large.fidelity is None and large.cnots > 0
    assert "cannot be met" in refused.reason and refused.cnots is None
    assert fieldtheory.read_scan(out) == [done, large, refused]
    assert fieldtheory.scan(20, bits=2, engine="qsim", out=out) == [large]
    assert len(ran) == 3


def test_a_failed_point_is_not_stored_and_is_tried_again(ran, tmp_path, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError("none left")

    out = tmp_path / "scan.csv"
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="none left"):
        patch.setattr(kwcirq, "fidelity", exhausted)
        assert fieldtheory.scan(2, bits=2, out=out)[0].status == "failed"
    assert fieldtheory.read_scan(out) == []
    assert fieldtheory.scan(2, bits=2, out=out)[0].status == "ok"


@pytest.mark.parametrize(
    ("value", "stderr", "cause"), [(np.nan, 0, "fidelity of nan"), (1, np.nan, "error of nan")]
)
def test_a_result_that_is_no_number_does_not_spoil_the_file(
    ran, tmp_path, monkeypatch, value, stderr, cause
):
    monkeypatch.setattr(kwcirq, "fidelity", lambda *_, **__: kwcirq.Fidelity(value, stderr, "qsim"))
    with pytest.warns(UserWarning, match=cause):
        fieldtheory.scan(2, bits=2, out=tmp_path / "scan.csv")
    assert fieldtheory.read_scan(tmp_path / "scan.csv") == []


@pytest.mark.parametrize("engine", ["qsim", "exact"])
@pytest.mark.parametrize(
    ("sites", "options", "cause"),
    [
        (1000, {}, "Even one bit a site is too many.* 1000 qubits"),
        (1000, {"bits": 3}, " 3000 qubits"),
        (20, {"bits": 2, "infidelity": 0.1}, " 40 qubits"),
    ],
)
def test_a_point_past_its_engine_is_not_planned(ran, monkeypatch, engine, sites, options, cause):
    monkeypatch.setattr(measure, "_plan", lambda _: pytest.fail("It was planned."))
    (row,) = fieldtheory.scan(sites, engine=engine, **options)
    assert (row.status, row.cnots) == ("skipped", None) and re.search(cause, row.reason)


def test_a_huge_circuit_has_no_depth(ran, monkeypatch):
    monkeypatch.setattr(measure, "_MAX_DEPTH_CNOTS", 1)
    (row,) = fieldtheory.scan(3, bits=2)
    assert (row.status, row.depth) == ("ok", None)


def test_running_again_does_only_what_is_missing(ran, tmp_path, capsys):
    out = tmp_path / "scan.csv"
    first = fieldtheory.scan([2, 3], bits=2, out=out)
    out.write_bytes(out.read_bytes()[:-3])
    ran.clear()
    rows = fieldtheory.scan(range(2, 5), bits=2, out=out, progress=True)
    assert [point.sites for point in ran] == [3, 4]
    assert rows[:2] == first and fieldtheory.read_scan(out) == rows
    assert "1/3" in (bar := capsys.readouterr().err) and "3/3" in bar


def test_rows_make_a_data_frame(stored):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(map(attrs.asdict, fieldtheory.read_scan(stored)))
    np.testing.assert_allclose(frame.fidelity, pandas.read_csv(stored).fidelity)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sites": []}, "sites is empty"),
        ({"sites": [3, 0]}, "sites must be"),
        ({"sites": "3-8"}, "sites must be"),
        ({"sites": 2.5}, "sites must be"),
        ({"sites": range(1, 10**18)}, "sites is 2049, past the limit"),
        ({"sites": range(1, 2001), "mass": range(1, 2001)}, "4,000,000 points"),
        ({"sites": itertools.repeat(3)}, "more than 100,000"),
        ({"bits": [2, 99]}, "bits is 99"),
        ({"bits": True}, "bits must be"),
        ({"infidelity": 1.5}, "infidelity .* between 0 and 1"),
        ({"infidelity": 1e-20}, "double precision"),
        ({"mass": [1, 0]}, "zero mode"),
        ({"mass": float("nan")}, "mass must be"),
        ({"spacing": -1}, "spacing must be"),
        ({"method": ["auto", "magic"]}, "Unknown method"),
        ({"boundary": "open"}, "Unknown boundary"),
        ({"grid": "fine"}, "Unknown grid"),
        ({"engine": "gpu"}, "Unknown engine"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 2, "scheduler": ""}, "drop it"),
        ({"scheduler": ""}, "must be an address"),
        ({"out": "absent/scan.csv"}, "no folder"),
        ({"out": "."}, "is a folder"),
        ({"out": 3}, "by its path"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, message, ran, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        fieldtheory.scan(**{"sites": 3, "bits": 2, "out": "scan.csv", **options})
    assert ran == [] and list(tmp_path.iterdir()) == []
