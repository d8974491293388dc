#!/usr/bin/env bash
# Makes root file systems in $1 that stand in for the Dockerfile's bases, where no registry can be reached:
# `slim` is Debian with conda-forge's build of the same Python, and `full` adds a compiler. Needs root.
set -euo pipefail
read -r python debian < <(sed -nE '1s/^FROM python:([0-9.]+)-([a-z]+) .*/\1 \2/p' Dockerfile)
rm -rf "$1"
mkdir -p "$1"
debootstrap --variant=minbase "$debian" "$1/slim" > "$1/log"
rm -rf "$1/slim/usr/local" "$1"/slim/var/cache/apt/archives/*.deb
micromamba create -qy --always-copy -p "$(realpath "$1")/slim/usr/local" --relocate-prefix /usr/local \
  -c conda-forge "python=$python" pip
cp -a "$1/slim" "$1/full"
chroot "$1/full" apt-get install -y --no-install-recommends gcc libc6-dev >> "$1/log" 2>&1
touch "$1/made"
