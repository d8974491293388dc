#!/usr/bin/env bash
# Runs every target of tests in turn, goes on after a failure, and ends with what passed, failed or could not run.
set -uo pipefail
cd "$(dirname "$0")/.."
export PATH="$PATH:/usr/sbin"
results=()
status=0

# What a target needs beyond Python. `root` stands for that user.
needs() {
  case $1 in
    test-compiled) echo cc ;;
    test-install) echo git ;;
    test-compose | test-kubernetes) echo micromamba ;;
    test-image) echo root buildah debootstrap micromamba ;;
  esac
}

has() {
  if [ "$1" = root ]; then [ "$(id -u)" = 0 ]; else command -v "$1" > /dev/null; fi
}

# Read from the Makefile, so that no new target is forgotten.
for target in quick test $(grep -E '^test-[^=]*:' Makefile | cut -d: -f1); do
  [ "$target" != test-all ] || continue
  lacking=$(for need in $(needs "$target"); do has "$need" || printf ' %s' "$need"; done)
  if [ -n "$lacking" ]; then
    results+=("skipped  $target, which needs$lacking")
  elif "${MAKE:-make}" "$target"; then
    results+=("passed   $target")
  else
    results+=("FAILED   $target")
    status=1
  fi
done

printf '%s\n' "" "${results[@]}"
exit $status
