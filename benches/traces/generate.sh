#!/usr/bin/env bash
# Writes the synthetic traces behind the figures in docs/allocator.md, the same ones every time.
#
#   generate.sh DIRECTORY
set -euo pipefail

if (($# != 1)); then
    echo "usage: $0 DIRECTORY" >&2
    exit 2
fi
mkdir -p "$1"

# The numbers from rand() differ between awks.
random='function below(n) { state = (state ? state : 1) * 48271 % 2147483647; return state % n }'

# Keeps COUNT objects of LEAST to MOST bytes live, and replaces them at random.
churn() {
    awk -v count="$1" -v least="$2" -v most="$3" "$random"'
        function allocate(id) { print "a", id, least + below(most - least + 1) }
        BEGIN {
            for (id = 0; id < count; id++) allocate(id)
            for (step = 0; step < 200000; step++) { id = below(count); print "f", id; allocate(id) }
        }'
}

churn 100000 8 32 >"$1/churn-8-32.rep"
churn 100000 24 24 >"$1/churn-24.rep"
churn 8000 1 1024 >"$1/churn-1k.rep"
churn 600 1 32768 >"$1/churn-32k.rep"

# Each phase allocates 2 MB at one size, and one object in twenty survives it.
awk "$random"'
    BEGIN {
        phases = split("16 32 48 96 300", sizes)
        for (phase = 1; phase <= phases; phase++) {
            first = end + 0
            end = first + int(2000000 / sizes[phase])
            for (id = first; id < end; id++) print "a", id, sizes[phase]
            for (id = first; id < end; id++) if (below(20)) print "f", id
        }
    }' >"$1/survivors.rep"
