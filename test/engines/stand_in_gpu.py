"""The CUDA engine with no GPU: NVIDIA's own bindings, a stand-in driver, and host kernels."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent

BEFORE = """
#include <cmath>
#include <utility>
using std::cos, std::floor, std::isfinite, std::sin;
#define __device__
#define __global__
#define __forceinline__ inline
#define __longlong_as_double(bits) __builtin_bit_cast(double, bits)
static struct { unsigned x; } blockIdx, blockDim, threadIdx;
"""

AFTER = """
template <typename... Types, std::size_t... k>
static void call(void (*kernel)(Types...), void **arguments, std::index_sequence<k...>)
{
    kernel(*(Types *)arguments[k]...);
}

template <typename... Types>
static void launch(void (*kernel)(Types...), unsigned blocks, unsigned threads, void **arguments)
{
    blockDim.x = threads;
    for (blockIdx.x = blocks; blockIdx.x--;)  // A GPU keeps to no order either.
        for (threadIdx.x = threads; threadIdx.x--;)
            call(kernel, arguments, std::index_sequence_for<Types...>());
}

#define LAUNCHER(name) extern "C" void launch_##name(unsigned b, unsigned t, void **a) \\
    { launch(name, b, t, a); }
LAUNCHER(roll_out)
LAUNCHER(sum_results)
"""


def build(source, library):
    """Compile C++ text into a shared library."""
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC", f"-Wl,-soname,{library.name}"]
    subprocess.run(
        ["c++", *flags, "-x", "c++", "-", "-o", library, "-ldl"],
        input=source,
        text=True,
        check=True,
    )


def run_with_stand_in(script, folder):
    """Run a Python script in a process whose GPU is the stand-in, and return its output."""
    build((HERE / "stand_in_driver.cpp").read_text(), folder / "libcuda.so.1")
    libraries = [str(folder), *filter(None, [os.environ.get("LD_LIBRARY_PATH")])]
    environment = os.environ | {
        "LD_LIBRARY_PATH": os.pathsep.join(libraries),
        "PYTHONPATH": os.pathsep.join(map(str, [HERE, *HERE.parents[:2]])),
    }
    script = f"import stand_in_gpu; stand_in_gpu.build_for_host({str(folder)!r})\n{script}"
    return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)


def build_for_host(folder):
    """From now on, have the engine's text compiled for the host in place of a GPU."""
    from dann_ros.engines.fused import cuda

    def machine_code(source, capability):
        assert capability == 90
        library = Path(folder, hashlib.sha256(source.encode()).hexdigest() + ".so")
        if not library.exists():
            build(BEFORE + source + AFTER, library)
        return os.fsencode(library) + b"\0"

    cuda.machine_code = machine_code
