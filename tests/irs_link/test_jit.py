"""Small kernels in a copy of the package, whose folders can be locked and whose files edited."""

import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import pytest

import irs_link.jit
from tests.fork_server import NUMBA_ONLY

HEADER = "import numpy as np\nfrom irs_link.jit import inlined, kernel\n"
PROGRAM = """
import ctypes, json, logging, os, resource, sys
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, ({largest}, {largest}))
if os.geteuid() == 0:  # give up CAP_DAC_OVERRIDE, here and for any child
    libc, header, sets = ctypes.CDLL(None), (ctypes.c_uint * 2)(0x20080522), (ctypes.c_uint * 6)()
    libc.prctl(24, 1, 0, 0, 0)
    libc.capget(header, sets)
    sets[0] &= ~2
    libc.capset(header, sets)

from irs_link.compiling.notice import announce_compilation, runs_without_compiling
from irs_link.jit import disk_cache_in_use
import kernels
from kernels import *

logging.basicConfig(level="INFO", format="%(message)s")
with announce_compilation():
    value = {expression}
found = {{name: v for name, v in vars(kernels).items() if hasattr(v, "body")}}
compiled = sorted(n for n, v in found.items() if v.stats.cache_misses or v.body.stats.cache_misses)
print(json.dumps(dict(value=value, compiled=compiled, on_disk=disk_cache_in_use())))
"""
DOUBLE = """
@kernel
def double(x):
    return 2 * x
"""


class Install:
    def __init__(self, root):
        self.root, self.site, self.home = root, root / "site", root / "home"
        self.package = self.site / "irs_link"
        self.package.mkdir(parents=True)
        self.home.mkdir()
        source = Path(irs_link.jit.__file__).parent
        shutil.copy(source / "jit.py", self.package)
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(source / "compiling", self.package / "compiling", ignore=skipped)
        (self.package / "__init__.py").touch()
        self.write("kernels", DOUBLE)

    def write(self, module, text):
        (self.site / f"{module}.py").write_text(HEADER + dedent(text))

    def edit(self, module, old, new):
        path = self.site / f"{module}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def lock(self):
        for folder in [self.root, *self.root.rglob("*")]:
            folder.chmod(0o555 if folder.is_dir() else 0o444)

    def saved(self, part="entry"):
        return sorted(self.root.rglob(f"*.{part}-*.nbi"))

    def start(self, expression, largest_file=resource.RLIM_INFINITY, **variables):
        environment = {"HOME": self.home, "OPENBLAS_NUM_THREADS": 1} | variables
        if not any(name.startswith("NUMBA") for name in variables.keys() - {"NUMBA_CACHE_DIR"}):
            environment[NUMBA_ONLY] = 1
        return subprocess.Popen(
            [sys.executable, "-c", PROGRAM.format(expression=expression, largest=largest_file)],
            cwd=self.site,
            env={name: str(value) for name, value in environment.items()},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, expression="double(2)", **options):
        return Outcome(self.start(expression, **options))


class Outcome:
    def __init__(self, process):
        printed, self.said = process.communicate()
        assert process.returncode == 0, self.said
        assert "Traceback" not in self.said
        self.value, self.compiled, self.on_disk = json.loads(printed).values()
        self.warnings = sum("NUMBA_CACHE_DIR" in line for line in self.said.splitlines())


@pytest.fixture
def install(tmp_path):
    yield Install(tmp_path)
    for path in [tmp_path, *tmp_path.rglob("*")]:
        path.chmod(0o755)


def test_an_edit_recompiles_the_kernels_that_reach_it_and_no_others(install):
    install.write("origin", "BASE = 1")
    install.write(
        "constants",
        """
        from enum import IntEnum
        from origin import BASE
        IMPORTED = ATTRIBUTE = DEFAULT = HELPED = CALLED = BASE
        TABLE = np.zeros(5000)
        TABLE[2500] = BASE
        NESTED = (0, (0, BASE))
        Mode = IntEnum("Mode", {"ON": BASE})
        FIXED = 7
        """,
    )
    install.write(
        "helpers",
        """
        from constants import CALLED, HELPED
        @inlined
        def helper(): return HELPED
        @inlined
        def edited(): return 1
        @kernel
        def callee(): return CALLED
        """,
    )
    bodies = {
        "imported": "(): return IMPORTED",
        "attribute": "(): return constants.ATTRIBUTE",
        "array": "(): return TABLE[2500]",
        "nested": "(): return NESTED[1][1]",
        "member": "(): return Mode.ON.value",
        "default": "(x=DEFAULT): return x",
        "inner": "(): return (lambda: IMPORTED)()",
        "helped": "(): return helper()",
        "helper_edited": "(): return edited()",
        "caller": "(): return helpers.callee()",
        "unrelated": "(): return constants.FIXED",
    }
    imports = (
        "import constants, helpers\nfrom constants import *\nfrom helpers import edited, helper\n"
    )
    install.write("kernels", imports + "".join(f"@kernel\ndef {n}{b}\n" for n, b in bodies.items()))
    everything = f"[k() for k in ({', '.join(bodies)})]"
    assert install.run(everything).value == [1] * 10 + [7]

    install.edit("origin", "1", "2")
    install.edit("helpers", "return 1", "return 2")
    install.edit("kernels", "import constants", "# Every line moves down.\nimport constants")
    edited = install.run(everything)
    assert edited.value == [2] * 10 + [7]
    assert edited.compiled == sorted({*bodies, "edited", "helper"} - {"unrelated"})
    assert install.run(everything).compiled == []


def test_work_can_be_tried_without_compiling_anything(install):
    trial = "runs_without_compiling(lambda: double(2))"
    assert install.run(trial).value is False
    assert not install.saved()
    assert install.run(f"[{trial}, double(2)]").value == [False, 4]
    assert install.run(trial).value is True


def test_reordering_the_fields_of_an_argument_recompiles(install):
    install.write("pairs", "import collections\nPair = collections.namedtuple('Pair', 'a b')")
    install.write("kernels", "from pairs import Pair\n@kernel\ndef first(pair): return pair.a")
    assert install.run("first(Pair(a=1, b=2))").value == 1
    install.edit("pairs", "a b", "b a")
    assert install.run("first(Pair(a=1, b=2))").value == 1


def test_other_compile_options_recompile(install):
    install.run()
    assert install.run(NUMBA_BOUNDSCHECK=1).compiled == ["double"]
    install.edit("irs_link/jit", '"reassoc", ', "")
    assert install.run().compiled == ["double"]


def test_a_constant_patched_while_running_does_not_spoil_the_cache(install):
    install.write(
        "kernels",
        """
        GAIN = 1
        @kernel
        def callee(): return GAIN
        @kernel
        def caller(): return callee()
        """,
    )
    assert install.run("callee(), setattr(kernels, 'GAIN', 2), caller()").value == [1, None, 1]
    install.edit("kernels", "GAIN = 1", "GAIN = 2")
    assert install.run("caller()").value == 2


def test_only_the_latest_versions_of_a_kernel_are_kept(install):
    install.write("kernels", "def scale(gain): return kernel(lambda x: gain * x)")
    assert install.run("[scale(gain)(1) for gain in range(7)]").value == list(range(7))
    assert len(install.saved()) == len(install.saved("body")) == 4


def test_closures_that_were_cached_by_different_processes_stay_apart(install):
    install.write(
        "kernels",
        """
        def scale(gain): return kernel(lambda x: gain * x)
        twice, thrice = scale(2), scale(3)
        @kernel
        def both(x): return twice(x), thrice(x)
        """,
    )
    # Symbols also list the fast-math flags, in the order of a set.
    install.run("twice(1)", PYTHONHASHSEED=0)
    install.run("thrice(1)", PYTHONHASHSEED=0)
    assert install.run("both(1)").value == [2, 3]


SUMS = """
@kernel
def total(x):
    # Long enough that it is called, not inlined.
    a = b = c = d = 0.0
    for i in range(len(x)):
        a += x[i] * x[i]
    for i in range(len(x)):
        b += x[i] * a + 0.1
    for i in range(len(x)):
        c += x[i] / b - x[i] * a
    for i in range(len(x)):
        d += (x[i] + a) * (x[i] - b) / c
    return a + b * c + d / a
@kernel
def left(x): return total(x)
@kernel
def middle(x): return total(x) + total(x[1:])
@kernel
def right(x): return middle(x) + middle(x[2:])

def results(*order):
    rows = np.random.default_rng(0).standard_normal((50, 203))
    return {k.__name__: [k(row).hex() for row in rows] for k in order}
"""


def test_results_are_the_same_to_the_bit_however_the_kernels_were_loaded(install):
    install.write("kernels", SUMS)
    forwards, backwards = (
        "results(total, left, middle, right)",
        "results(right, middle, left, total)",
    )
    expected = install.run(forwards).value
    for order in (forwards, backwards):
        cached = install.run(order)
        assert (cached.value, cached.compiled) == (expected, [])
    for path in [*install.saved(), *install.saved("body")]:
        if "middle" in path.name or "left" in path.name or "right.entry" in path.name:
            path.unlink()
    partly = install.run(backwards)
    assert (partly.value, partly.compiled) == (expected, ["left", "middle", "right"])
    assert install.run(backwards, NUMBA_CACHE_DIR=install.root / "empty").value == expected


def test_results_do_not_depend_on_what_else_numba_has_compiled(install):
    install.write(
        "kernels",
        """
        import numba
        strict = numba.njit(error_model="numpy")(lambda a, b: a / b)
        @kernel
        def divide(a, b): return a / b
        pairs = np.random.default_rng(0).standard_normal((100, 4)).view(complex)
        def quotients(): return [repr(divide(a, b)) for a, b in pairs]
        """,
    )
    after = install.run("strict(1j, 2j) and quotients()", NUMBA_CACHE_DIR=install.root / "empty")
    assert after.value == install.run("quotients()").value


@pytest.mark.parametrize("home", ["home", "absent"])
def test_with_nowhere_to_write_it_runs_and_says_so_once(install, home):
    install.lock()
    child = [sys.executable, "-c", "import kernels; kernels.double(1)"]
    outcome = install.run(
        f"double(2), double(0.5), __import__('subprocess').call({child})",
        HOME=install.root / home,
        XDG_CACHE_HOME=install.root / "xdg",
        NUMBA_CACHE_DIR=install.root / "chosen",
    )
    assert (outcome.value, outcome.on_disk, outcome.warnings) == ([4, 1.0, 0], False, 1)
    assert "happens once" not in outcome.said


def test_a_missing_home_is_not_created(install):
    install.package.chmod(0o555)
    outcome = install.run(HOME=install.root / "absent")
    assert (outcome.value, outcome.on_disk, outcome.warnings) == (4, False, 1)
    assert not (install.root / "absent").exists()


def test_the_first_writable_folder_is_used(install):
    chosen, xdg = install.root / "chosen", install.root / "xdg"
    folders = [chosen, install.package / "__pycache__", xdg, install.home / ".cache"]
    for folder in folders:
        outcome = install.run(NUMBA_CACHE_DIR=chosen, XDG_CACHE_HOME=xdg)
        assert outcome.on_disk
        assert outcome.warnings == (folder != chosen)
        assert [path.parents[1] for path in install.saved()] == [folder]
        shutil.rmtree(folder)
        folder.mkdir(mode=0o555)


def test_a_full_cache_is_read_in_silence_after_it_became_read_only(install):
    install.run()
    install.lock()
    outcome = install.run()
    assert (outcome.value, outcome.compiled, outcome.said) == (4, [], "")


@pytest.mark.parametrize("room", [0, 100])
def test_a_full_disk_costs_only_the_cache(install, room):
    outcome = install.run("double(2), double(0.5)", largest_file=room)
    assert (outcome.value, outcome.on_disk, outcome.warnings) == ([4, 1.0], False, 1)
    assert not list(install.root.rglob("irs-link-kernels/*"))


def test_damaged_files_are_compiled_again_and_replaced(install):
    calls = "[double(x) for x in (1, 1.5, True, np.int8(2))]"
    install.run(calls)
    empty, cut, flipped, swapped = install.saved()
    swapped.write_bytes(empty.read_bytes())
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-100])
    flipped.write_bytes(flipped.read_bytes().replace(b"\x7fELF", b"\x7fELG"))
    assert install.run(f"{calls}, len(double.stats.cache_misses)").value == [[2, 3.0, 2, 4], 4]
    assert install.run(calls).compiled == []


def test_processes_that_fill_the_cache_at_once_lose_nothing(install):
    install.write(
        "kernels",
        DOUBLE
        + dedent("""
        import os, time
        def meet_before_saving(count):
            replace = os.replace
            def together(draft, path):
                os.replace = replace
                open(f"{os.getpid()}.ready", "w").close()
                while sum(name.endswith(".ready") for name in os.listdir()) < count:
                    time.sleep(0.01)
                replace(draft, path)
            os.replace = together
        """),
    )
    racers = [install.start(f"meet_before_saving(3) or double({x})") for x in (1, 1, 0.25)]
    assert [Outcome(racer).value for racer in racers] == [2, 2, 0.5]
    later = install.run("double(1), double(0.25)")
    assert (later.value, later.compiled) == ([2, 0.5], [])


@pytest.mark.parametrize(
    ("level", "mode"), [("file", 0o666), ("folder", 0o775), ("folder", 0o1777), ("parent", 0o777)]
)
def test_code_that_others_could_have_written_is_not_loaded(install, level, mode):
    install.run()
    (file,) = install.saved()
    {"file": file, "folder": file.parent, "parent": file.parents[1]}[level].chmod(mode)
    assert install.run().compiled == ["double"]
    assert install.run().compiled == []


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder to another user")
def test_another_users_folder_is_not_read(install):
    install.run()
    os.chown(install.saved()[0].parent, 12345, -1)
    assert install.run().compiled == ["double"]


LANES = """
from irs_link.compiling.lanes import load, total
import numba
@inlined
def inner(x): return total(load(x, (0,)))
@kernel
def outer(x): return inner(x) + np.linalg.eigh(np.eye(2))[0].sum()
own = numba.njit(lambda: 0)
"""


def test_disabling_the_jit_leaves_the_users_functions_plain_and_ours_compiled(install):
    install.write("kernels", LANES)
    expression = "outer(np.ones(5)), type(own).__name__, numba.config.DISABLE_JIT"
    assert install.run(expression, NUMBA_DISABLE_JIT=1).value == [7, "function", 1]


@pytest.mark.parametrize(
    ("module", "old", "new"),
    [
        ("irs_link/jit", "NEWEST_NUMBA = 0, ", "NEWEST_NUMBA = -1, "),
        ("irs_link/compiling/linking", "import JITCodeLibrary", "import Gone as JITCodeLibrary"),
    ],
    ids=["newer", "changed"],
)
def test_an_unknown_numba_compiles_plainly_and_says_so(install, module, old, new):
    install.write("kernels", LANES.replace(" + np.linalg.eigh(np.eye(2))[0].sum()", ""))
    install.edit(module, old, new)
    outcome = install.run("outer(np.ones(5)), hasattr(outer, 'body')")
    assert outcome.value == [5, False]
    assert "kernels take longer to compile with Numba" in outcome.said
