#!/usr/bin/env bash
# Compares `capture cat` with `lz4 -dc`, and `capture grep -c` with `zstd -dc | rg -c`, on a file of lines.
# Needs hyperfine, lz4, zstd and rg. CAPTURE names a binary to use instead of a fresh release build.
set -euo pipefail

if [ $# -lt 2 ]; then
    echo "usage: $0 LINES_FILE PATTERN..." >&2
    exit 2
fi
lines=$1
shift

if [ -z "${CAPTURE:-}" ]; then
    root=$(cd "$(dirname "$0")/.." && pwd)
    cargo build --release --bin capture --manifest-path "$root/Cargo.toml"
    CAPTURE=${CARGO_TARGET_DIR:-$root/target}/release/capture
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CAPTURE work

"$CAPTURE" append "$work/lines.capture" "$lines" --format lines
lz4 -q "$lines" "$work/lines.lz4"
zstd -q -T0 "$lines" -o "$work/lines.zst"
wc -c "$lines" "$work"/lines.* | sed '$d'

# compare OUTPUT OURS THEIRS: checks that two commands print the same, then times them.
compare() {
    cmp <(bash -c "$2") <(bash -c "$3")
    hyperfine --shell bash --warmup 1 --runs "${RUNS:-10}" --output "$1" "$2" "$3"
}

for output in null pipe; do
    echo "== cat, output to $output"
    compare "$output" '"$CAPTURE" cat "$work/lines.capture"' 'lz4 -dc "$work/lines.lz4"'
done

# Output goes to a pipe, since a search may stop early when it sees /dev/null.
for pattern in "$@"; do
    echo "== grep -c $pattern"
    export pattern
    compare pipe '"$CAPTURE" grep -c -- "$pattern" "$work/lines.capture"' 'zstd -dc "$work/lines.zst" | rg -c -- "$pattern"'
done
