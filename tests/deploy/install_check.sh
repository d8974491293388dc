#!/usr/bin/env bash
# Installs the committed HEAD outside the checkout, from a wheel and from a git URL, with each Python
# given, and runs demo and backtest.
set -euo pipefail
checkout=$(git rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
printf 'date,price\n2026-01-13,150\n2026-01-14,160\n' > prices.csv
for python in "$@"; do
  for way in wheel git; do
    rm -rf env wheels
    "$python" -m venv env
    if [ $way = wheel ]; then
      env/bin/pip wheel -q --no-deps --no-cache-dir -w wheels "git+file://$checkout"
      env/bin/pip install -q wheels/*.whl
    else
      env/bin/pip install -q "git+file://$checkout"
    fi
    env/bin/stream-alloc demo --seconds 2 2> demo.log | grep 'decisions were committed' || { cat demo.log; exit 1; }
    env/bin/stream-alloc backtest prices.csv --budgets "$checkout/examples/budgets.toml" | grep '2 rows read'
    echo "$(env/bin/python -V), from $way: passed with $(find env -path '*stream_alloc*' -name '*.so' | wc -l) compiled files"
  done
done
