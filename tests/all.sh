#!/usr/bin/env bash
# Runs every target of tests in turn, goes on after a failure, and ends with what passed, failed or could not run.
set -uo pipefail
cd "$(dirname "$0")/.."
export PATH="$PATH:/usr/sbin"
results=()
status=0

# The target, then the programs that it needs. `root` stands for that user.
try() {
  local target=$1 need
  for need in "${@:2}"; do
    if [ "$need" = root ]; then [ "$(id -u)" = 0 ]; else command -v "$need" > /dev/null; fi && continue
    results+=("skipped  $target: it needs $need")
    return
  done
  if "${MAKE:-make}" "$target"; then
    results+=("passed   $target")
  else
    results+=("FAILED   $target")
    status=1
  fi
}

try quick
try test
try test-long
try test-clusters
try test-compiled cc
try test-install git
try test-compose micromamba
try test-kubernetes micromamba
try test-image root buildah debootstrap micromamba

printf '%s\n' "" "${results[@]}"
exit $status
