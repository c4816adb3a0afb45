import cirq
import cirq_google
import numpy as np
import pytest
from circuits import count_cnots, overlap
from commands import run_failing, run_json

import fieldtheory
from fieldtheory.cli import main
from kwcirq.engines import sampled


def test_the_default_report(capsys):
    assert main(["vacuum", "--sites", "4", "--mass", "1"]) == 0
    text = capsys.readouterr().out
    for word in ("k = 2", "sigma", "phi_max", "CNOTs", "depth", "qsim", "digitisation error"):
        assert word in text
    assert max(map(len, text.splitlines())) <= 100


@pytest.mark.parametrize("device", [[], ["--device", "sycamore"]], ids=["plain", "compiled"])
def test_the_written_circuit_is_the_reported_one(device, tmp_path, capsys):
    out = tmp_path / "vacuum.json"
    flags = ["--sites", 3, "--bits", 2, "--method", "arithmetic", "--out", out, *device]
    report, circuit = run_json(main, capsys, "vacuum", *flags), cirq.read_json(out)
    if device:
        cirq_google.Sycamore.validate_circuit(circuit)
        order = [cirq.GridQubit(*place) for each in report["device"]["registers"] for place in each]
    else:
        assert count_cnots(circuit.all_operations()) == report["cnots"]
        order = [cirq.LineQubit(x) for each in report["registers"] for x in each]
    state = circuit.final_state_vector(qubit_order=[*(circuit.all_qubits() - set(order)), *order])
    target = fieldtheory.digitise(fieldtheory.ScalarField(3), 2).amplitudes()
    assert overlap(state[:64], target) == pytest.approx(report["fidelity"], abs=1e-5)


def test_shots_on_a_noisy_device(capsys):
    flags = ["--sites", 2, "--bits", 2, "--device", "willow_pink", "--shots", 400]
    phi_phi = run_json(main, capsys, "vacuum", *flags, "--correct-readout")["measured"]["phi_phi"]
    np.testing.assert_allclose(phi_phi["exact"], fieldtheory.ScalarField(2).covariance())
    np.testing.assert_allclose(phi_phi["value"], phi_phi["exact"], atol=0.12)
    assert main(["vacuum", *map(str, flags)]) == 0
    assert "<phi0 phi1>" in capsys.readouterr().out


def test_a_slow_simulation_is_not_started(capsys, monkeypatch):
    monkeypatch.setattr(sampled, "estimates", None)
    flags = ["--sites", 200, "--mass", 0.001, "--bits", 14, "--method", "arithmetic"]
    report = run_json(main, capsys, "vacuum", *flags)
    assert report["fidelity"] is report["depth"] is None
    assert report["cnots"] > 10**7


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--mass 0", "zero mode"),
        ("--mass -1e-3", "zero or positive"),
        ("--sites 0", "at least 1"),
        ("--bits 0", "at least 1"),
        ("--infidelity 2", "between 0 and 1"),
        ("--sites 30 --bits 2 --engine qsim", "too large for memory"),
        ("--sites 500 --device sycamore", "54"),
        ("--device sycamore --shots 10", "no noise model"),
        ("--gate cz", "add --device"),
        ("--out vacuum.txt", ".qasm"),
        ("--out missing/vacuum.json", "no folder"),
    ],
)
def test_bad_input_gets_one_line(flags, message, capsys):
    assert message in run_failing(main, capsys, "vacuum", *flags.split())
