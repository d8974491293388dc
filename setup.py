"""Compiles the hot modules from their own source with mypyc, and falls back to plain Python if that fails.

STREAM_ALLOC_PURE=1 asks for plain Python. An editable install is always plain, so that edits take effect.
MYPYC_OPT_LEVEL=0 compiles sooner, to slower code.
"""

import os
import sys
from pathlib import Path

from setuptools import setup
from setuptools.command.build_ext import build_ext

RUN_SELDOM = ("format_1", "format_2", "format_3", "changes")
HOT = ["core/money", "core/times", *(f"core/records/{name}" for name in ("encoding", "events", "fields", "parsing"))]
for folder in ("rules", "budgets", "trading", "bidding", "partition"):
    names = sorted(path.stem for path in Path("stream_alloc/core", folder).glob("[!_]*.py"))
    HOT += [f"core/{folder}/{name}" for name in names if name not in RUN_SELDOM]
HOT += [f"backtest/{name}" for name in ("baselines", "lots", "market", "multiplier", "run", "slots")]
HOT += [
    "readers/dates",
    "readers/events",
    "readers/messages/json_file",
    "readers/messages/translator",
    "readers/order",
    *(f"readers/tables/{name}" for name in ("rows", "table")),
    "readers/time_column",
]
HOT += ["kafka/compaction", "kafka/wire"]
HOT += ["bidder/lease", "bidder/leased_budget", "bidder/lease_stats", "bidder/terms"]


def warn(cause):
    print(f"warning: stream-alloc stays plain Python, which is slower, since {cause}", file=sys.stderr)


class AllOrNothing(build_ext):
    def run(self):
        try:
            super().run()
        except Exception as error:
            warn(f"compiling failed: {error}")
            for output in self.get_outputs():
                Path(output).unlink(missing_ok=True)
            self.extensions = []


def extensions():
    if os.environ.get("STREAM_ALLOC_PURE") or not {"bdist_wheel", "build_ext"} & set(sys.argv):
        return []
    flags = ["--config-file=", "--ignore-missing-imports", "--cache-dir=build/mypy"]
    files = [f"stream_alloc/{module}.py" for module in HOT]
    level = os.environ.get("MYPYC_OPT_LEVEL", "2")
    try:
        from mypyc.build import mypycify

        compiled = mypycify([*flags, *files], opt_level=level, debug_level="0", group_name="stream_alloc._compiled")
    except (Exception, SystemExit) as error:  # it exits on a type error, which a dependency's new stubs can cause
        warn(f"mypyc failed: {error!r}")
        return []
    for extension in compiled if sys.platform != "win32" else ():
        # A fused multiply-add rounds differently from Python, and both builds must decide identically.
        extension.extra_compile_args = [*extension.extra_compile_args, "-ffp-contract=off", "-Wno-error"]
        # On a file of this size, gcc spends longer on this one warning than on compiling without optimizing.
        extension.extra_compile_args += ["-Wno-misleading-indentation"]
        # Direct calls into Python, and small functions inlined.
        extension.extra_compile_args += ["-fno-plt", "-fno-semantic-interposition"] if sys.platform == "linux" else []
    return compiled


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
