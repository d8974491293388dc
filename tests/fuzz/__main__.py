"""Runs atheris on one parser: python -m tests.fuzz NAME [SECONDS].

NAME is a module here with `check(data)`, which raises on a fault, and `seeds()`. It may have `WORDS` for the fuzzer to
splice in. Inputs grow in build/fuzz/NAME, and one that fails is saved beside that folder.
"""

import importlib
import sys
from pathlib import Path

import atheris

LIMITS = ["-max_len=2000", "-timeout=30", "-rss_limit_mb=1024", "-print_final_stats=1"]


def main(name, seconds="600"):
    with atheris.instrument_imports(include=["stream_alloc"]):
        target = importlib.import_module(f"tests.fuzz.{name}")
    corpus, words = Path("build/fuzz", name), Path("build/fuzz", f"{name}.dict")
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in getattr(target, "WORDS", ()))
    words.write_text("".join(f'"{word}"\n' for word in escaped))
    flags = [f"-max_total_time={seconds}", f"-artifact_prefix={corpus}-", *LIMITS]
    flags += [f"-dict={words}"] if words.stat().st_size else []
    atheris.Setup([name, str(corpus), *flags], target.check)
    atheris.Fuzz()


main(*sys.argv[1:])
