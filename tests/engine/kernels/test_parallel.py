import subprocess
import sys

CODE = """
from threadpoolctl import threadpool_info
from sph_app.deferred import linalg
from sph_app.engine.kernels.parallel import serial_blas

with serial_blas(with_scipy=False):
    pass
with serial_blas():
    linalg.eigh([[1.0]])
    assert all(each["num_threads"] == 1 for each in threadpool_info() if each["user_api"] == "blas")
"""


def test_a_blas_that_is_loaded_late_is_kept_to_one_thread_too():
    assert subprocess.run([sys.executable, "-c", CODE], check=False).returncode == 0
