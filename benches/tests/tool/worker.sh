#!/bin/sh
# Stands in for each program that is run, with figures that depend on the peer and its settings.
checksum=7 pause=0.001
[ "$FAULT ${BESOM_GENERATIONAL-}" != "needs-young off" ] || exit 1
case "$FAULT $*" in
    old*--version) echo "openjdk 17.0.2 2022-01-18"; exit ;;
    *--version) echo "openjdk 25.0.1 2025-10-21"; exit ;;
    old*version) echo "go version go1.19.8 linux/amd64"; exit ;;
    missing*'"Boehm"'*) echo "install libgc-dev" >&2; exit 69 ;;
    wrong*'"Rc"'*) echo "tree 7 is damaged" >&2; exit 1 ;;
    wrong*'"Go"'*) checksum=8 ;;
    *'"idle_threads":1000'*) pause=0.004 ;;
esac
case "${BESOM_PAUSE_TARGET-unset} ${BESOM_GENERATIONAL-unset} $*" in
    *'"Spin"'*) time=1 stall=0.0001 ;;
    off*'"Besom"'*) time=1 stall=0.25 ;;
    2ms*'"Besom"'*) time=8 stall=0.002 ;;
    'unset off'*'"Besom'*) time=1.6 stall=0.05 ;;
    unset*'"Besom'*) time=2 stall=0.05 ;;
    *UseG1GC*) time=5 stall=0.5 ;;
    *) time=4 stall=0.5 ;;
esac
case "$*" in
    *'"Server"'*) built='{"time": 0.25, "cpu_time": 0.25}' ;;
    *) built=null ;;
esac
echo "seccomp filters: $(sed -n 's/^Seccomp_filters:\s*//p' /proc/self/status)" >&2
cat <<END
{"time": $time, "cpu_time": $time, "stalls": [[{"start": 0.5, "duration": $stall}]],
 "full_collections": [$stall], "full_collection_cpu_times": [$time], "checksum": $checksum, "built": $built,
 "collections": [{"young": true, "concurrent": false, "pauses": [{"start": 0.5, "duration": $pause}]}],
 "collector": {"collections": 1, "concurrent_collections": 0, "pauses":
  {"count": 1, "total": $pause, "median": $pause, "p99": $pause, "p999": $pause, "max": $pause}}}
END
