import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {"irs_link", "transmitter", "irs_controller", "receiver", "irs_lab"}


@pytest.mark.parametrize("package", sorted(PACKAGES - {"irs_lab"}))
def test_a_process_imports_only_what_all_share(package):
    """This is also what keeps the true channel, which lives in irs_lab, from the receiver."""
    source = "".join(path.read_text() for path in (ROOT / package).rglob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) (\w+)", source, re.MULTILINE))
    assert imported & PACKAGES <= {package, "irs_link"}
