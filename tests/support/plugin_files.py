"""Writing plug-ins to files, and importing them as a new process would."""

import importlib
import linecache
import sys
from pathlib import Path

import sapit_fec as sf


class Project:
    """A user's folder and a folder of installed packages, both on the path."""

    def __init__(self, root, monkeypatch):
        self.own, self.installed = root / "project", root / "site-packages"
        for folder in (self.own, self.installed):
            folder.mkdir()
            monkeypatch.syspath_prepend(folder)
        monkeypatch.chdir(self.own)
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        self.root, self._earlier = root, set(sys.modules)

    def write(self, **modules):
        """Write modules, and forget those that were imported. Names with `lib` are installed."""
        for name, text in modules.items():
            ((self.installed if "lib" in name else self.own) / f"{name}.py").write_text(text)
        self.restart()

    def restart(self):
        for name in sys.modules.keys() - self._earlier:
            if str(getattr(sys.modules[name], "__dict__", {}).get("__file__")).startswith(
                str(self.root)
            ):
                del sys.modules[name]
        importlib.invalidate_caches()
        linecache.clearcache()

    def load(self, name):
        return importlib.import_module(name)


def run_code(code, out=None, channel="awgn", workers=1, **settings):
    settings = {"max_frames": 200} | ({"ebn0": 0} if channel == "awgn" else {}) | settings
    experiment = sf.Experiment(channel, code=code, **settings)
    (result,) = sf.run_experiment(experiment, out=out and Path(out), workers=workers)
    return result
