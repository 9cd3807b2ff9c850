import subprocess
import sys

SCRIPT = """
from datetime import UTC, datetime, timedelta
import gc
import numpy as np
from numba.core.dispatcher import Dispatcher
from opcua_rdr import Engine, Sample
from opcua_rdr.service.warming import warm_up
from rdr_simulator.cases import load_case

def compiled():
    loops = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    return {(loop.__name__, str(types)) for loop in loops for types in loop.signatures}

model = load_case("smn")
warm_up(model)
before = compiled()
true = [model.variables[sensor.variable].guess for sensor in model.sensors]
sigma = np.array([sensor.sigma for sensor in model.sensors])
readings = np.random.default_rng(1).normal(true, sigma, (300, len(true)))
readings[60:, 2] += 8 * sigma[2]
readings[100:, 7] += np.arange(200) * 0.3 * sigma[7]
readings[150:] *= 1.2
readings[200:, 11] = readings[200, 11]
readings[250:260, 4] = np.nan
engine, start = Engine(model), datetime.now(UTC)
for second, row in enumerate(readings):
    engine.step(Sample(start + timedelta(seconds=second), row))
assert before
assert compiled() == before, compiled() - before
"""


def test_no_fault_or_move_finds_a_loop_still_to_compile():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
