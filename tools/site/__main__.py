"""Build the site. No notebook is run, and a warning or a broken link is an error."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from tools.lessons import ROOT
from tools.site import links, pages, reference

parser = argparse.ArgumentParser(prog="python -m tools.site", description=__doc__)
parser.add_argument("out", type=Path, help="the folder for the site, such as build/docs")
out = parser.parse_args().out
with tempfile.TemporaryDirectory() as work:
    source, site = Path(work, "source"), Path(work, "site")
    pages.gather(ROOT, source)
    reference.write(source / "reference")
    folders = [str(source), str(site), "-c", str(Path(__file__).parent), "-d", f"{work}/cache"]
    failed = build_main([*folders, "--quiet", "--fail-on-warning"])
    faults = links.faults(site)
    shutil.copytree(site, out, dirs_exist_ok=True)
if failed or faults:
    sys.exit("\n".join([*faults, "The site has the faults listed above."]))
print(f"wrote {out / 'index.html'}")
