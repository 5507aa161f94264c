"""Running the command in a process of its own, beside distributions that a test makes up."""

import os
import subprocess
import sys


def distribution(folder, name, entry_points, **modules):
    """Lay out a distribution in a folder, as an installer would."""
    info = folder / f"{name.replace('-', '_')}-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    lines = [f"{key} = {module}\n" for key, module in entry_points.items()]
    (info / "entry_points.txt").write_text("".join(["[spokewise]\n", *lines]))
    for module, source in modules.items():
        (folder / f"{module}.py").write_text(source)


def command(*arguments, cwd, site=None, module="spokewise"):
    """Run a module's command, with the distributions in `site` installed and with `cwd` not on the path."""
    path = os.pathsep.join(filter(None, [site and str(site), os.environ.get("PYTHONPATH")]))
    words, environment = [sys.executable, "-P", "-m", module, *map(str, arguments)], {**os.environ, "PYTHONPATH": path}
    return subprocess.run(words, cwd=cwd, env=environment, capture_output=True, text=True, timeout=300, check=False)
