"""Who may import whom."""

import ast
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from irs_link.released import MOVED
from irs_link.shadowing import OWN_PACKAGES

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in OWN_PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def imports_of(path):
    """Also those inside functions, and those for the type checker."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in FILES else node.module


IMPORTS = {
    module: {name for name in imports_of(path) if name.partition(".")[0] in OWN_PACKAGES}
    for module, path in FILES.items()
}


@pytest.mark.parametrize("package", sorted(set(OWN_PACKAGES) - {"irs_lab"}))
def test_a_process_imports_only_what_all_share(package):
    """This is also what keeps the true channel, which lives in irs_lab, from the receiver."""
    own = [names for module, names in IMPORTS.items() if module.partition(".")[0] == package]
    assert {name.partition(".")[0] for names in own for name in names} <= {package, "irs_link"}


def test_modules_import_in_no_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(FILES)


def test_folders_import_in_no_circle():
    def folder(module):
        return ".".join(module.split(".")[:2])

    graph = defaultdict(set)
    for module, names in IMPORTS.items():
        graph[folder(module)] |= set(map(folder, names)) - {folder(module)}
    assert "receiver.estimation" in TopologicalSorter(graph).static_order()


def test_old_paths_lead_somewhere_and_are_not_used_inside():
    assert set(MOVED.values()) <= set(FILES)
    assert not set(MOVED) & set().union(FILES, *IMPORTS.values())


def nodes_in(package, *but):
    for module, path in FILES.items():
        if module.partition(".")[0] == package and not module.startswith(but):
            yield from ((module, node) for node in ast.walk(ast.parse(path.read_text())))


def test_only_the_chain_reads_a_mode():
    modes = {"coded", "ofdm", "adapts", "probes", "shaped"}
    readers = {
        module
        for module, node in nodes_in("receiver")
        if isinstance(node, ast.Attribute)
        and node.attr in modes
        and ("config" in ast.unparse(node.value) or node.attr in modes - {"coded", "probes"})
    }
    assert readers == {"receiver.chain"}


def test_signal_processing_has_no_clock():
    timed = [module for module in FILES if {"time", "datetime"} & set(imports_of(FILES[module]))]
    inside = [module for module in timed if module.startswith(("receiver.", "irs_link.phy."))]
    assert {module.split(".")[1] for module in inside} == {"process", "health"}


def test_one_name_means_one_class():
    nodes = [node for package in OWN_PACKAGES for _, node in nodes_in(package, "receiver.released")]
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []
