"""Cores beyond one for each chain share its gradients, and change no number."""

import gc
import threading
import time

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import mmodels_pymc as mm
from mmodels_pymc.graph.kernels import BLOCK
from mmodels_pymc.graph.ops import gaussian_modes
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.tape import instructions, machine, threads
from mmodels_pymc.inference.tape.tape import Tape
from validation.small_maps import small_study, wider_study


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(instructions, "_LEAST_PART", 8)


def in_parts(tape, vector, n_parts):
    """Run a tape with each line that may be shared cut into parts, from the last to the first."""
    lines, memory, indices, places = tape.linked
    cut = []
    for line in lines:
        n = min(n_parts, max(line[machine.MOST_PARTS], 1))
        for part in reversed(range(n)):
            cut.append(line.copy())
            cut[-1][[machine.PART, machine.PARTS]] = part, n
    assert len(cut) > len(lines)
    found = np.empty((1, tape.n_outputs))
    machine.evaluate(np.array(cut), memory.copy(), indices, places, vector[None], found)
    return found


@pytest.mark.parametrize("model, study", [
    (mm.Model(interaction="IV"), lambda: small_study(11, 2, grid=(7, 9))),
    (mm.Model("bym2", family="negative-binomial"), lambda: wider_study(n_ages=3)),
])  # fmt: skip
def test_a_gradient_in_parts_is_the_same_to_the_last_bit(model, study, small_parts, sparse_path):
    tape = FlatModel(model.build(study())).log_density()
    vector = np.random.default_rng(0).normal(0, 0.5, tape.n_inputs)
    whole = tape.evaluator()(vector[None])
    assert np.isfinite(whole).all()
    for n_parts in (2, 3, 16):
        np.testing.assert_array_equal(in_parts(tape, vector, n_parts), whole)


def test_modes_in_several_blocks_are_numpys_in_any_parts(small_parts):
    n, inputs = 2 * BLOCK + 37, pt.dmatrix()
    precision, score, z = 1 + pt.exp(inputs[0]), inputs[1:2], inputs[2:]
    x, log_scale = gaussian_modes(precision[None, None], score, z)
    plain = score / precision + z / pt.sqrt(precision), -pt.log(precision).sum() / 2
    totals = (x**2).sum() + 3 * log_scale.sum(), (plain[0] ** 2).sum() + 3 * plain[1]
    ours, theirs = (Tape({inputs: (3, n)}, [x, pytensor.grad(x, inputs)]) for x in totals)
    vector = np.random.default_rng(0).normal(size=3 * n)
    whole = ours.evaluator()(vector[None])
    np.testing.assert_allclose(whole, theirs.evaluator()(vector[None]), rtol=1e-10, atol=1e-12)
    np.testing.assert_array_equal(in_parts(ours, vector, 3), whole)


@pytest.mark.filterwarnings("ignore::mmodels_pymc.ConvergenceWarning")
def test_a_chain_has_the_same_draws_on_any_cores_and_its_threads_end(small_parts, monkeypatch):
    assistants, assist = set(), threads._assist

    def counted(*arguments):
        assistants.add(threading.current_thread())
        assist(*arguments)

    monkeypatch.setattr(threads, "_assist", counted)
    monkeypatch.setattr("mmodels_pymc.inference.nuts.sampler.cores", lambda: 2)
    data, options = small_study(grid=(5, 5)), {"draws": 10, "tune": 20, "chains": 1, "seed": 1}
    alone = mm.Model().fit(data, cores=1, progress=False, **options)
    assert not assistants
    helped = mm.Model().fit(data, cores=2, progress=False, **options)
    assert len(assistants) == 1
    assert helped.tree["posterior"].equals(alone.tree["posterior"])
    gc.collect()
    deadline = time.monotonic() + 60
    while any(each.is_alive() for each in assistants) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not any(each.is_alive() for each in assistants)
